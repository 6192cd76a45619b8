"""FORM of systems against exact probabilities."""

import itertools
import math

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as jr
from jaxrel.methods.approximations.bivariate_normal import log_both_exceed

BETAS = np.array([2.0, 2.5, 3.0, 1.5])


def planes(betas=BETAS, rho=0.0, rule=None):
    """A system of planes with one correlation between all of them."""
    model = jr.Model(
        {"x": jr.Normal(mean=0, std=1, size=len(betas)), "z": jr.Normal(mean=0, std=1)}
    )
    margins = {"g": lambda x, z: betas - (1 - rho) ** 0.5 * x - rho**0.5 * z}
    return model, jr.System(margins, rule)


def exact_pf(fails, betas=BETAS, rho=0.0):
    """Given the shared variable, the components are independent."""
    states = np.array([s for s in itertools.product([False, True], repeat=len(betas)) if fails(*s)])

    def given(z):
        gaps = (betas - rho**0.5 * z) / (1 - rho) ** 0.5
        return stats.norm.sf(np.where(states, gaps, -gaps)).prod(axis=1).sum() * stats.norm.pdf(z)

    return integrate.quad(given, -12, 12, points=[0, 3, 6], epsabs=0, epsrel=1e-10)[0]


RULES = {
    None: lambda *states: any(states),
    "at_least(4, g)": lambda *states: all(states),
    "at_least(2, g)": lambda *states: sum(states) >= 2,
    "g[0] & g[1] | g[0] & g[2] | g[2] & g[3]": lambda a, b, c, d: (a and (b or c)) or (c and d),
}


def exact_log_both_exceed(a, b, rho):
    a, b = max(a, b), min(a, b)
    spread = mpmath.sqrt(1 - mpmath.mpf(rho) ** 2)

    def log_density(x):
        return mpmath.log(mpmath.npdf(x) * mpmath.ncdf((rho * x - b) / spread))

    bends = [b / rho + k * spread for k in (-6, 0, 6)] if rho else []
    cuts = sorted(x for x in [a + 4.0**k for k in range(-7, 3)] + bends if x > a)
    top = max(log_density(x) for x in cuts)
    return float(
        top + mpmath.log(mpmath.quad(lambda x: mpmath.exp(log_density(x) - top), [a, *cuts]))
    )


def test_bivariate_probabilities_keep_their_accuracy_in_the_far_tail():
    bounds = [(0, 0), (3, 3.001), (-2, 2.01), (-3, -1), (2, 6), (9, 10), (-5, 15)]
    cases = [(a, b, rho) for a, b in bounds for rho in (-0.95, -0.3, 0.5, 0.9999)]
    expected = [exact_log_both_exceed(*case) for case in cases]
    np.testing.assert_allclose(log_both_exceed(*np.array(cases).T), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("rule", RULES)
def test_independent_components_are_exact_under_any_rule(rule):
    result = jr.form(*planes(rule=rule))
    assert result.pf == pytest.approx(exact_pf(RULES[rule]), rel=1e-7, abs=0)
    assert result.components["g"]["beta"] == pytest.approx(BETAS)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("rho", [0.3, 0.8])
def test_correlated_components_are_within_the_stated_error(rule, rho):
    result = jr.form(*planes(rho=rho, rule=rule))
    assert result.beta == pytest.approx(stats.norm.isf(exact_pf(RULES[rule], rho=rho)), abs=0.03)


@pytest.mark.parametrize("shift", [-9.0, 0.0, 7.0])
def test_two_components_are_exact_far_into_both_tails(shift):
    betas = np.array([2.0, 2.5]) + shift
    result = jr.form(*planes(betas, 0.6))
    if shift < 0:
        expected = stats.norm.ppf(exact_pf(lambda a, b: not (a or b), betas, 0.6))
    else:
        expected = stats.norm.isf(exact_pf(lambda a, b: a or b, betas, 0.6))
    assert result.beta == pytest.approx(expected, abs=1e-6)


def test_ditlevsen_bounds_hold_the_truth_and_the_result():
    result = jr.form(*planes(rho=0.5))
    lower, upper = result.details["ditlevsen_bounds"]
    assert lower < exact_pf(RULES[None], rho=0.5) < upper < 1.05 * lower
    assert lower * (1 - 1e-12) <= result.pf <= upper * (1 + 1e-12)


def test_identical_components_count_once():
    assert jr.form(*planes(np.full(4, 3.0), 1.0)).beta == pytest.approx(3, abs=1e-6)
    assert jr.form(*planes(np.full(4, 3.0), 1.0, "at_least(4, g)")).beta == pytest.approx(
        3, abs=1e-6
    )


def test_alpha_is_the_response_of_the_system_to_a_shift():
    result = jr.form(*planes())
    slopes = stats.norm.pdf(BETAS) / stats.norm.cdf(BETAS)
    assert result.alpha["x"] == pytest.approx(-slopes / np.linalg.norm(slopes), abs=1e-7)
    assert result.design_point["x"] == pytest.approx([0, 0, 0, 1.5], abs=1e-7)


def with_bounded(rule, other=lambda U: U + 1, load=3.0):
    model = jr.Model({"x": jr.Normal(mean=0, std=1), "U": jr.Uniform(lower=0, upper=1)})
    return model, jr.System({"a": lambda x: load - x, "b": other}, rule)


def test_a_component_that_cannot_fail_is_named_and_drops_out_of_a_series():
    with pytest.warns(jr.ReliabilityWarning, match="'b' to change sign"):
        result = jr.form(*with_bounded(None))
    assert result.beta == pytest.approx(3, abs=1e-9)
    assert result.components["b"] == {"beta": math.inf, "pf": 0}
    traced = jax.jit(jax.value_and_grad(lambda load: jr.form(*with_bounded(None, load=load)).beta))
    assert traced(3.0) == pytest.approx((3, 1), abs=1e-7)
    with pytest.raises(jr.ReliabilityError, match="No failure was found"):
        jr.form(*with_bounded("a & b"))


def test_a_component_that_fails_without_a_design_point_is_not_dropped():
    with pytest.raises(jr.ReliabilityError, match="of 'b'"):
        jr.form(*with_bounded(None, lambda U: jnp.where(U > 0.99, -1.0, 1.0)))


@pytest.mark.parametrize("rule", [None, "at_least(2, g)"])
def test_derivatives_agree_with_finite_differences(rule):
    def beta(parameters):
        return jr.form(*planes(BETAS * parameters[0], parameters[1], rule)).beta

    at, step = np.array([1.1, 0.5]), 1e-4
    expected = [(beta(at + step * e) - beta(at - step * e)) / (2 * step) for e in np.eye(2)]
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(beta)))(at[None])[0], expected, rtol=1e-6)


def test_a_parallel_system_is_linearised_where_its_components_fail_together():
    model = jr.Model({"a": jr.Normal(mean=0, std=1), "b": jr.Normal(mean=0, std=1)})
    parts = {"p": lambda a, b: 2.5 - a - 0.15 * b * b, "q": lambda b: 2.2 - b}
    result, corner = jr.form(model, jr.System(parts, "p & q")), 2.5 - 0.15 * 2.2**2

    def beta(height):
        pf = integrate.quad(lambda b: stats.norm.pdf(b) * stats.norm.sf(height(b)), 2.2, 12)[0]
        return stats.norm.isf(pf)

    assert dict(result.design_point) == pytest.approx({"a": corner, "b": 2.2}, abs=1e-6)
    assert result.beta == pytest.approx(beta(lambda b: corner - 0.66 * (b - 2.2)), abs=1e-3)
    assert result.beta == pytest.approx(beta(lambda b: 2.5 - 0.15 * b * b), abs=0.04)


def test_a_chain_of_four_planes_that_must_all_fail_is_exact():
    levels, x = np.array([2.677, 2.5, 2.323, 2.25]), np.linspace(-8, 10, 18_001)
    # Each plane links a variable to the next, so they can be integrated out one by one.
    density = stats.norm.pdf(x)
    for level in levels:
        below = integrate.cumulative_trapezoid(density, x, initial=0)
        density = stats.norm.pdf(x) * (below[-1] - np.interp(level - x, x, below))
    model = jr.Model({"x": jr.Normal(mean=0, std=1, size=5)})
    result = jr.form(model, jr.System({"g": lambda x: levels - x[:4] - x[1:]}, "at_least(4, g)"))
    assert result.beta == pytest.approx(stats.norm.isf(integrate.trapezoid(density, x)), abs=2e-4)


def test_a_corner_that_is_a_kink_within_one_component_is_refused():
    model = jr.Model({"x": jr.Normal(mean=0, std=1, size=3)})
    parts = {"a": lambda x: 2 - x[:2].min(), "b": lambda x: 1 - x[2]}
    with pytest.raises(jr.ReliabilityError, match="did not converge"):
        jr.form(model, jr.System(parts, "a & b"))


def test_a_rule_with_too_many_paths_is_joined_by_equivalent_planes():
    system = planes(np.full(12, 1.5), rule="at_least(6, g)")
    with pytest.warns(jr.ReliabilityWarning, match="its own design point"):
        result = jr.form(*system)
    assert result.pf == pytest.approx(stats.binom.sf(5, 12, stats.norm.sf(1.5)), rel=1e-6)
    with pytest.raises(jr.InputError, match="disjoint cases"):
        jr.form(*system, given=jr.survived(lambda z: z + 1))
