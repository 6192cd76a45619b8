"""Derivatives against closed forms and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from benchmarks.hard_problems import expected, normals, tail

NUMBERS = {"R.mean": 9.0, "R.std": 1.2, "S.mean": 2.0, "S.std": 0.8, "c": 1.5, "rho(R, S)": 0.3}


def linear(numbers=NUMBERS):
    variables = {n: jr.Normal(mean=numbers[f"{n}.mean"], std=numbers[f"{n}.std"]) for n in "RS"}
    return jr.Model(variables | {"c": numbers["c"]}, {("R", "S"): numbers["rho(R, S)"]})


def margin(R, S, c):
    return R - c * S


def exact_beta(numbers):
    mean_R, std_R, mean_S, std_S, c, rho = (numbers[key] for key in NUMBERS)
    return (mean_R - c * mean_S) / (
        std_R**2 + (c * std_S) ** 2 - 2 * rho * c * std_R * std_S
    ) ** 0.5


def slope(function, x, step=0.01):
    """To fourth order, so that the step can be long."""
    near, far = (function(x + k * step) - function(x - k * step) for k in (1, 2))
    return (8 * near - far) / (12 * step)


def test_form_has_the_derivatives_and_elasticities_of_the_closed_form():
    found = jr.reliability(linear(), margin, method="form", sensitivities=True).sensitivities
    beta, exact = exact_beta(NUMBERS), jax.tree.map(float, jax.grad(exact_beta)(NUMBERS))
    for key, value in NUMBERS.items():
        pf_slope = -stats.norm.pdf(beta) * exact[key]
        assert found.derivatives[key] == pytest.approx(exact[key], rel=1e-6)
        assert found.pf_derivatives[key] == pytest.approx(pf_slope, rel=1e-6)
        assert found.parameter_elasticities[key] == pytest.approx(
            exact[key] * value / beta, rel=1e-6
        )
        assert found.pf_elasticities[key] == pytest.approx(pf_slope * value / tail(beta), rel=1e-6)


def test_an_omission_factor_is_what_fixing_the_variable_does_to_beta():
    numbers = NUMBERS | {"rho(R, S)": 0.0}
    found = jr.reliability(linear(numbers), margin, method="form", sensitivities=True)
    factor = exact_beta(numbers | {"S.std": 0}) / exact_beta(numbers)
    assert found.sensitivities.omission_factors["S"] == pytest.approx(factor, rel=1e-5)


@pytest.mark.parametrize("method", ["form", "sorm"])
def test_first_and_second_order_derivatives_match_differences(method):
    variables = {
        "R": jr.Lognormal(mean=10, cov=0.12),
        "G": jr.Gamma(mean=2, std=0.4),
        "Q": jr.Gumbel(mean="level", cov=0.2, truncate=(0, 9)),
        "level": 2.5,
    }
    model, g = jr.Model(variables, {("G", "Q"): 0.4}), lambda R, G, Q: R - G - Q**1.2
    found = jr.reliability(model, g, method=method, sensitivities=True).sensitivities
    beta = lambda changes: jr.reliability(model.replace(changes), g, method=method).beta
    for key, value in {"R.mean": 10, "R.cov": 0.12, "G.std": 0.4, "level": 2.5}.items():
        difference = slope(lambda x, key=key: beta({key: x}), value, 5e-3 * value)
        assert found.derivatives[key] == pytest.approx(difference, rel=1e-6)
    # An elasticity holds the std fixed, although the cov was stated.
    difference = slope(lambda x: beta({"R.mean": x, "R.std": 1.2}), 10, 0.05)
    assert found.elasticities["R"]["mean"] == pytest.approx(difference * 10 / beta({}), rel=1e-6)


def test_many_scalars_and_a_correlated_vector_have_an_entry_each():
    stds = {f"a{index}": 0.1 * (index + 1) for index in range(7)}
    variables = {name: jr.Normal(mean=1, std=std) for name, std in stds.items()}
    model = jr.Model(variables | {"v": jr.Normal(mean=1, std=0.5, size=3, rho=0.4)})
    g = lambda v, **a: sum(a.values()) + v.sum() - 3
    found = jr.reliability(model, g, method="form", sensitivities=True).sensitivities
    variance = sum(std**2 for std in stds.values()) + 0.25 * (3 + 6 * 0.4)
    for name, std in stds.items():
        assert found.elasticities[name]["std"] == pytest.approx(-(std**2) / variance, rel=1e-6)
    np.testing.assert_allclose(found.elasticities["v"]["mean"], 1 / 7, rtol=1e-6)
    np.testing.assert_allclose(found.elasticities["v"]["std"], -0.25 * 1.8 / variance, rtol=1e-6)
    assert found.derivatives["v.rho"] == pytest.approx(-7 * 0.75 / variance**1.5, rel=1e-6)


def test_a_variable_without_a_variance_has_no_elasticities():
    model = jr.Model({"R": jr.StudentT(dof=2, loc=9, scale=1), "S": jr.Normal(mean=2, std=1)})
    found = jr.reliability(model, lambda R, S: R - S, method="form", sensitivities=True)
    assert np.isnan(found.sensitivities.elasticities["R"]["std"])
    derivatives = found.sensitivities.derivatives
    assert derivatives["R.loc"] == pytest.approx(-derivatives["S.mean"], rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "mc", "is", "ce", "subset", "line"])
def test_sampled_derivatives_are_within_their_standard_errors(method):
    numbers = NUMBERS | {"R.mean": 6.0}
    found = jr.reliability(linear(numbers), margin, method=method, cov=0.02, sensitivities=True)
    for key, exact in jax.grad(exact_beta)(numbers).items():
        error = found.sensitivities.errors[key]
        assert abs(found.sensitivities.derivatives[key] - exact) < 4 * error
        assert error < 0.15 * abs(exact)


def test_sampled_derivatives_hold_with_many_variables():
    model = jr.Model({"x": jr.Normal(mean=0, std=1, size=40), "c": 70.0})
    found = jr.reliability(model, lambda x, c: c - x @ x, sensitivities=True).sensitivities
    exact = slope(lambda c: stats.norm.isf(stats.chi2.sf(c, 40)), 70)
    assert abs(found.derivatives["c"] - exact) < 4 * found.errors["c"] < 0.15 * exact


def test_a_moving_support_has_its_derivative():
    def beta(lower):
        return stats.norm.isf(expected(lambda s: np.clip((s - lower) / (5 - lower), 0, 1), lower))

    model = jr.Model({"R": jr.Uniform(lower=3, upper=5), "S": jr.Normal(mean=0, std=1)})
    found = jr.reliability(model, lambda R, S: R - S, sensitivities=True).sensitivities
    assert abs(found.derivatives["R.lower"] - slope(beta, 3)) < 4 * found.errors["R.lower"]


def test_a_constant_in_the_evidence_has_its_derivative():
    def beta(load):
        return stats.norm.isf(expected(lambda r: tail(r + 3), load) / tail(load))

    model = jr.Model({"x": normals(2).variables["x"], "load": -0.5})
    given = [jr.survived(lambda x, load: x[0] - load)]
    # Where failure and evidence meet in a corner the weights are heavy-tailed, so runs are pooled.
    options = {"cov": 0.004, "sensitivities": True}
    runs = [
        jr.reliability(model, lambda x: x[0] + 3 - x[1], given, seed=seed, **options).sensitivities
        for seed in range(6)
    ]
    found = np.mean([run.derivatives["load"] for run in runs])
    error = np.linalg.norm([run.errors["load"] for run in runs]) / len(runs)
    assert abs(found - slope(beta, -0.5)) < 4 * error < 0.1


def test_grad_goes_through_a_sampler_and_through_a_number_in_a_closure():
    def beta(c):
        return jr.reliability(linear(), lambda R, S: R - c * S).beta

    error = jr.reliability(linear(), margin, sensitivities=True).sensitivities.errors["c"]
    assert abs(jax.grad(beta)(1.5) - jax.grad(exact_beta)(NUMBERS)["c"]) < 4 * error


def test_a_jump_has_no_derivative_and_never_a_zero():
    def step(R, S, c):
        return jnp.where(c * S < R, 1.0, -1.0)

    with pytest.warns(jr.ReliabilityWarning, match="jumps across zero"):
        assert jr.reliability(linear(), step, sensitivities=True).sensitivities is None
    with pytest.raises(jr.ReliabilityError, match="jumps across zero"):
        jax.grad(lambda c: jr.reliability(linear(NUMBERS | {"c": c}), step).pf)(1.5)
