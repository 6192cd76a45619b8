"""Where the default method takes lines, and that it lets go of them where they would mislead."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from benchmarks import hard_problems
from benchmarks.hard_problems import Known, any_of, expected, normals, tail


def hierarchy():
    model = jr.Model({"m": jr.Normal(mean=5, std=0.8), "R": jr.Normal(mean="m", std=0.6)})
    return Known(model, lambda R: R - 1, tail(4))


def field():
    at = np.linspace(0, 10, 21)
    model = jr.Model({"f": jr.Normal(mean=38, std=5, at=at, kernel="exponential", length=3.0)})
    spread = 5 * np.exp(-abs(at[:, None] - at) / 3).mean() ** 0.5
    return Known(model, lambda f: f.mean() - 27, tail(11 / spread))


def four_planes():
    """Neighbours share a variable, so the orthant's probability is a chain of convolutions."""
    levels, x = np.array([2.677, 2.5, 2.323, 2.25]), np.linspace(-6, 10, 3201)
    beyond = np.ones_like(x)
    for level in levels:
        density = stats.norm.pdf(x) * beyond
        above = np.append(np.cumsum(((density[1:] + density[:-1]) / 2)[::-1])[::-1], 0) * 0.005
        beyond = np.interp(level - x, x, above)
    pf = np.trapezoid(stats.norm.pdf(x) * beyond, x)
    system = jr.System({"g": lambda x: levels - x[:4] - x[1:]}, "at_least(4, g)")
    return Known(normals(5), system, pf)


SUITED = {
    "a proof load": lambda: hard_problems.after_a_test(2.3),
    "a series system": lambda: hard_problems.one_span_tested(6),
    "a parallel system": four_planes,
    "two of five": lambda: hard_problems.k_out_of_n(2, 5, 2.5),
    "a hierarchy": hierarchy,
    "a field": field,
}


@pytest.mark.parametrize("name", SUITED)
def test_lines_are_the_default(name, agrees):
    known = SUITED[name]()
    result = jr.reliability(known.model, known.limit_state, known.given)
    assert result.method == "line"
    agrees(result, known.pf)
    assert result.cov <= 0.01


def test_a_band_of_one_variable_is_exact():
    given = [jr.survived(lambda x: x[0] - 1), jr.failed(lambda x: x[0] - 3)]
    result = jr.reliability(normals(1), lambda x: 2.5 - x[0], given)
    assert result.pf == pytest.approx((tail(2.5) - tail(3)) / (tail(1) - tail(3)), rel=1e-4)


MISLEADING = {
    "a second root": (lambda x: (x[0] - 3) * (x[0] - 3.3), tail(3) - tail(3.3)),
    "failure behind the origin": (lambda x: 9 - x[0] ** 2, 2 * tail(3)),
    "a second region": (lambda x: (3.5 - x[0]) * (4 + x[1]), tail(3.5) + tail(4)),
    "a bend round the origin": (
        lambda x: 4 - x[0] - 0.12 * x[1] ** 2,
        expected(lambda y: tail(4 - 0.12 * y * y)),
    ),
    "a cliff beside the lines": (
        lambda x: jnp.where(x[1] > 4.6, -1.0, 4 - x[0]),
        any_of(tail(4), tail(4.6)),
    ),
}


@pytest.mark.parametrize("name", MISLEADING)
def test_what_lines_assume_away_is_counted(name, agrees):
    margin, pf = MISLEADING[name]
    agrees(jr.reliability(normals(2), margin), pf)


@pytest.mark.parametrize(("beta", "cliff"), [(1.3, 3.0), (2.3, 3.7), (3.0, 4.2)])
def test_a_cliff_that_adds_one_per_cent_is_within_the_error(beta, cliff, agrees):
    for seed in range(8):
        margin = lambda x: jnp.where(x[1] > cliff, -1.0, beta - x[0])
        agrees(jr.reliability(normals(2), margin, seed=seed), any_of(tail(beta), tail(cliff)))


def test_nan_beside_the_lines_is_found():
    with pytest.raises(jr.ReliabilityError, match="NaN"):
        jr.reliability(normals(2), lambda x: 5 - x[0] + 1e-9 * jnp.sqrt(4.5 - x[1]))


def test_a_limit_state_with_a_loop_is_sampled_and_differentiated():
    def root(square):
        step = lambda r: (r + square / r) / 2
        return jax.lax.while_loop(lambda r: abs(r * r - square) > 1e-12 * square, step, square + 1)

    def beta(level):
        return jr.reliability(normals(2), lambda x: level - root(jnp.exp(x[0])) + 0 * x[1]).beta

    assert jax.value_and_grad(beta)(5.0) == pytest.approx((2 * np.log(5), 0.4), rel=0.01)


def metaball(x):
    left = 30 / ((4 * (x[0] + 2) ** 2 / 9 + x[1] ** 2 / 25) ** 2 + 1)
    return left + 20 / (((x[0] - 2.5) ** 2 / 4 + (x[1] - 0.5) ** 2 / 25) ** 2 + 1) - 5


@pytest.mark.parametrize("method", ["auto", "ce"])
def test_a_second_region_that_the_levels_lose_is_within_the_error(method, agrees):
    axis = np.arange(-9, 9, 0.004) + 0.002
    masses = stats.norm.pdf(axis) * 0.004
    pf = masses @ (metaball([axis[:, None], axis]) <= 0) @ masses
    for seed in range(4):
        agrees(jr.reliability(normals(2), metaball, method=method, seed=seed), pf, 0.002)


def test_checked_is_said_only_if_the_pilots_agree(monkeypatch):
    from jaxrel.methods.sampling.pilots import Findings

    known = hard_problems.indicator(2, 4)
    result = jr.reliability(known.model, known.limit_state)
    assert "checked by independent pilot runs" in result.message
    assert result.details["check_pf"] == pytest.approx(tail(4), rel=0.5)
    monkeypatch.setattr(Findings, "confirm", lambda *_: np.False_)
    assert "checked" not in jr.reliability(known.model, known.limit_state).message
