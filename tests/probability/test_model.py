"""Correlations and hierarchies against quadrature and closed forms, and their refusals."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.probability.model import bound_model

UNIT = jr.Normal(mean=0, std=1)
HEAVY = jr.StudentT(loc="m", scale=1, dof=2)


def values(model, u):
    transform = bound_model(model).transform(model.variables)
    return jax.jit(jax.vmap(transform, in_axes=1))(u)


def pearson(model):
    """Between a and b, by Gauss-Hermite quadrature over the plane."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    x = values(model, np.reshape(np.meshgrid(nodes, nodes), (2, -1)))
    scatter = np.cov(x["a"], x["b"], aweights=np.outer(weights, weights).ravel(), ddof=0)
    return scatter[0, 1] / np.sqrt(scatter[0, 0] * scatter[1, 1])


@pytest.mark.parametrize(
    ("a", "b", "rho"),
    [
        (jr.Lognormal(mean=1, cov=1), jr.Lognormal(mean=3, cov=0.5), -0.5),
        (jr.Gumbel(mean=1, std=2), jr.Weibull(shape=1.5, scale=2), 0.8),
        (jr.Uniform(lower=0, upper=1), jr.Exponential(mean=2), -0.7),
        (jr.Gamma(shape=3, scale=1), jr.Normal(mean=0, std=1, truncate=(-1, 2)), 0.4),
    ],
)
def test_the_physical_variables_have_the_stated_pearson_correlation(a, b, rho):
    assert pearson(jr.Model({"a": a, "b": b}, {("a", "b"): rho})) == pytest.approx(rho, abs=1e-6)


def test_the_conversion_is_differentiable():
    """For two uniforms the copula's correlation is 2 sin(pi rho / 6)."""

    def beta(rho):
        uniform = jr.Uniform(lower=0, upper=1)
        return jr.form(
            jr.Model({"a": uniform, "b": uniform}, {("a", "b"): rho}), lambda a, b: 1.9 - a - b
        ).beta

    def exact(rho):
        return stats.norm.ppf(0.95) * (2 / (1 + 2 * jax.numpy.sin(np.pi * rho / 6))) ** 0.5

    assert float(jax.jit(jax.grad(beta))(0.4)) == pytest.approx(
        float(jax.grad(exact)(0.4)), rel=1e-6
    )


def test_in_a_batch_a_correlation_with_an_infinite_variance_is_nan():
    def median(shape):
        model = jr.Model({"a": jr.Frechet(shape=shape, scale=1), "b": UNIT}, {("a", "b"): 0.01})
        return values(model, np.zeros((2, 1)))["a"][0]

    found = jax.jit(jax.vmap(median))(np.array([4, 2.0]))
    np.testing.assert_allclose(found, [stats.invweibull(4).median(), np.nan])


def test_an_unattainable_correlation_names_the_limit():
    wide = jr.Lognormal(mean=1, cov=2)
    with pytest.raises(jr.InputError, match=r"lowest attainable value is -0\.2\."):
        jr.Model({"a": wide, "b": wide}, {("a", "b"): -0.5})


@pytest.mark.parametrize(
    ("variable", "rho", "when"),
    [(UNIT, -0.6, r"semi-definite\."), (jr.Lognormal(mean=1, cov=0.8), -0.45, "once it is conv")],
)
def test_an_indefinite_matrix_names_the_variables_involved(variable, rho, when):
    correlation = dict.fromkeys([("a", "b"), ("b", "c"), ("a", "c")], rho)
    with pytest.raises(jr.InputError, match=f"between 'a', 'b', 'c' contradict.*{when}"):
        jr.Model(dict.fromkeys("abcd", variable), correlation)


@pytest.mark.parametrize("method", ["form", "auto"])
def test_a_correlation_of_one_is_allowed(method):
    load = jr.Gumbel(loc=1, scale=1)
    model = jr.Model({"a": load, "b": load}, {("a", "b"): 1})
    result = jr.reliability(model, lambda a, b: 20 - a - b, method=method)
    truth = stats.gumbel_r.sf(10, 1)
    assert abs(result.pf - truth) < (4 * result.cov if result.cov else 1e-5) * truth


def test_alpha_of_correlated_variables_does_not_depend_on_their_order():
    variables = {"a": jr.Normal(mean=9, std=2), "b": UNIT}
    for names in ("ab", "ba"):
        model = jr.Model({name: variables[name] for name in names}, {tuple(names): 0.5})
        alpha = jr.form(model, lambda a, b: a - b).alpha
        assert (alpha["a"], alpha["b"]) == pytest.approx((2 / 5**0.5, -1 / 5**0.5), abs=1e-5)


def test_a_hierarchy_adds_the_scatter_of_the_parent():
    model = jr.Model(
        {"x": jr.Normal(mean=lambda m: 2 * m, std=0.6), "m": jr.Normal(mean=2, std=0.4)}
    )
    assert jr.form(model, lambda x: x).beta == pytest.approx(4, abs=1e-9)


def test_a_swept_mean_keeps_what_was_stated():
    model = jr.Model({"a": jr.Normal(mean=1, cov=0.1), "b": jr.Normal(mean=1, std=0.1)})
    moved = model.replace({"a.mean": -3, "b.mean": -3}).variables
    assert (moved["a"].std, moved["b"].std) == pytest.approx((0.3, 0.1))


@pytest.mark.parametrize(
    ("variables", "correlation", "message"),
    [
        ({"a": jr.Normal(mean="b", std=1), "b": jr.Normal(mean="a", std=1)}, None, "Circular"),
        ({"load": UNIT, "b": jr.Normal(mean="laod", std=1)}, None, "Did you mean 'load'"),
        ({"a": 1.0}, None, "no random variable"),
        ({"a": UNIT, "b": UNIT}, {("a", "c"): 0.1}, "not a random variable"),
        ({"a": UNIT, "b": UNIT}, {("a", "b"): 0.1, ("b", "a"): 0.2}, "stated twice"),
        ({"a": UNIT}, {("a", "a"): 0.5}, "correlated with itself"),
        ({"a": HEAVY, "b": UNIT, "m": 0}, {("a", "b"): 0.1}, "no finite variance"),
        ({"a": HEAVY, "b": UNIT, "m": UNIT}, {("a", "b"): 0.1}, "no finite variance"),
        ({"a": UNIT, "b": UNIT}, {("a", "b"): 1.2}, "cannot have a correlation"),
        ({"a": jr.Normal(mean=0, std=1, size=2), "b": UNIT}, {("a[2]", "b"): 0.1}, "out of range"),
        ({"a": jr.Normal(mean=0, std=1, size=4, rho=-0.5)}, None, "not positive semi-definite"),
    ],
)
def test_a_bad_model_is_refused(variables, correlation, message):
    with pytest.raises(jr.InputError, match=message):
        jr.Model(variables, correlation)
