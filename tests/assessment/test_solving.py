import math

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxrel as jr
from jaxrel.assessment.crossing import find_crossing
from jaxrel.assessment.search import Search, Trial
from jaxrel.assessment.targets import ANNUAL_TARGETS, target_beta

PHI = stats.norm
MODEL = jr.Model({"R": jr.Normal(mean=10, std=2), "S": jr.Normal(mean=5, std=1), "load": 0.0})
margin = lambda R, S: R - S
TEST = jr.survived(lambda R, load: R - load, name="the test")


def beta_after(load):
    density = lambda r: PHI.pdf(r, 10, 2) * PHI.sf(r, 5, 1)
    joint = integrate.quad(density, load, 30, epsabs=0, epsrel=1e-10)[0]
    return PHI.isf(joint / PHI.sf(load, 10, 2))


def noisy(curve, seed, error):
    rng = np.random.default_rng(seed)
    return lambda value: Trial(value, curve(value) + error * rng.normal(), error)


def find(curve, start, target, seed=0, limits=(-math.inf, math.inf)):
    """The search alone, on a known curve with known noise."""
    search = Search(noisy(curve, [seed, 0], 0.009), target)
    precise = noisy(curve, [seed, 1], 0.003)
    return find_crossing(search, start, limits, precise, "x") or search.best


@pytest.mark.parametrize(
    ("name", "beta", "exact"),
    [
        ("R.mean", 4, 5 + 4 * 5**0.5),
        ("R.mean", -3, 5 - 3 * 5**0.5),
        ("R.std", 4.99, (25 / 4.99**2 - 1) ** 0.5),
        ("R.cov", 3, 4 / 3 / 10),
    ],
)
def test_form_gives_the_closed_form(name, beta, exact):
    solution = jr.solve(MODEL, margin, name=name, target_beta=beta, method="form")
    assert solution.value == pytest.approx(exact, rel=1e-4)
    assert (solution.error, solution.interval, solution.failure_in_test) == (None, None, None)


def test_a_proof_load_is_found_from_zero_with_the_risk_of_the_test(agrees):
    solution = jr.solve(MODEL, margin, TEST, name="load", target_beta="CC2-disapproval")
    exact = optimize.brentq(lambda load: beta_after(load) - 3.4, 0, 10)
    assert abs(solution.value - exact) < 4 * solution.error < 0.03
    assert solution.interval[0] < solution.value < solution.interval[1]
    agrees(solution.failure_in_test, PHI.cdf(solution.value, 10, 2))
    assert solution.test_evidence == ("the test",)


def test_the_stated_error_matches_the_scatter_over_seeds():
    options = {"name": "R.mean", "target_beta": 2, "method": "mc", "samples": 25_000}
    solutions = [jr.solve(MODEL, margin, seed=seed, **options) for seed in range(16)]
    scores = np.array([(each.value - 5 - 2 * 5**0.5) / each.error for each in solutions])
    assert stats.chi2.ppf(1e-4, 16) < np.sum(scores**2) < stats.chi2.isf(1e-4, 16)


def test_a_small_risk_in_the_test_is_given_the_earlier_evidence(agrees):
    model = MODEL.replace({"R.std": 1, "S.mean": 5.5, "S.std": 0.3, "load": 6.0})
    earlier = jr.survived(lambda R: R - 5.5)
    solution = jr.solve(model, margin, [earlier, TEST], name="load", target_beta=4.9)
    assert solution.test_evidence == ("the test",)
    risk = 1 - PHI.sf(solution.value, 10) / PHI.sf(5.5, 10)
    assert risk < 1e-4
    agrees(solution.failure_in_test, risk)


def test_an_unreachable_target_gives_the_best_attainable():
    with pytest.raises(jr.ReliabilityError, match=r"best attainable is beta = 5\.00") as caught:
        jr.solve(MODEL, margin, name="R.std", target_beta=6, method="form")
    solution = caught.value.result
    assert not solution.converged
    assert math.isnan(solution.value)
    assert solution.best.beta == pytest.approx(5, abs=1e-6)


@pytest.mark.parametrize(
    ("limit_state", "options", "message"),
    [
        (margin, {"target_beta": 3}, "stays at 2.24"),
        (
            lambda R, S, load: R - S + load**2,
            {"target_beta": 1, "between": (-2, 3)},
            "sets no limit",
        ),
        (
            lambda R, S, load: R - S + load,
            {"target_beta": 4, "between": (0, 1)},
            "beta = 2.68, at load = 1",
        ),
        (
            lambda R, S, load: R - S + 3 * jnp.floor(load),
            {"target_beta": 3},
            "jumps past the target",
        ),
    ],
)
def test_no_crossing_is_explained(limit_state, options, message):
    with pytest.raises(jr.ReliabilityError, match=message):
        jr.solve(MODEL, limit_state, name="load", method="form", **options)


def test_trials_with_no_failure_or_with_impossible_evidence_are_passed():
    model = jr.Model(
        {"R": jr.Uniform(lower=0, upper=4), "S": jr.Uniform(lower=0, upper=3), "load": 4.1}
    )
    solution = jr.solve(model, margin, TEST, name="load", target_beta=2, method="mc", samples=10**5)
    exact = optimize.brentq(lambda x: (3 - x) ** 2 / 6 / (4 - x) - PHI.sf(2), 0, 3)
    assert abs(solution.value - exact) < 4 * solution.error
    assert math.isnan(solution.trials[-1].beta)
    assert math.inf in [trial.beta for trial in solution.trials]


@pytest.mark.parametrize(
    ("curve", "start", "exact"),
    [
        (lambda x: x / 500, 1800, 2000),
        (lambda x: 3 + math.log1p(math.exp(min(x - 2000, 700) / 100)), 0, 2054.132),
        (lambda x: 4.2 - 4 * math.exp(-x), 0.5, math.log(20)),
        (lambda x: 3.97 + max(x - 5, 0) ** 2, 1, 5 + 0.03**0.5),
        (lambda x: 3 - 1e7 * x, 0, -1e-7),
        (lambda x: 4.5 - 2 * math.log(x / 30) ** 2 if 0 < x < 30 else 4.5, 2, 30 * math.exp(-0.5)),
    ],
)
def test_the_interval_covers_the_root_in_95_of_100(curve, start, exact):
    intervals = [find(curve, start, 4, seed)[2] for seed in range(400)]
    covered = sum(low <= exact <= high for low, high in intervals)
    assert stats.binom.ppf(1e-4, 400, 0.95) <= covered <= stats.binom.isf(1e-4, 400, 0.95)


def test_a_peak_between_two_trials_is_found_and_limits_choose_the_side():
    peak = lambda x: 4.2 - 3 * abs(x - 8)
    assert min(abs(find(peak, 1, 4)[0] - x) for x in (8 - 0.2 / 3, 8 + 0.2 / 3)) < 0.005
    assert find(peak, 1, 4, limits=(8, 20))[0] == pytest.approx(8 + 0.2 / 3, abs=0.005)
    assert find(peak, 1, 5).beta == pytest.approx(4.2, abs=0.15)


def test_a_plateau_on_the_target_gives_no_value():
    for seed in range(20):
        try:
            assert isinstance(find(lambda x: min(x, 4), 1, 4, seed), Trial)
        except jr.ReliabilityError as error:
            assert "not seen to cross" in str(error)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "laod"}, "Did you mean 'load'"),
        ({"name": "R"}, "R.mean, R.std"),
        ({"name": "R.scale"}, "not stated with 'scale'"),
        ({"target_beta": "CC3"}, "CC3-new, CC3-renovation"),
        ({"target_beta": math.nan}, "finite"),
        ({"between": (2, 1)}, "the lower first"),
        ({"method": "form", "cov": 0.1}, "draws no samples"),
        ({"method": "form", "cov": 0.1, "between": (1, 2)}, "draws no samples"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(jr.InputError, match=message):
        jr.solve(MODEL, margin, **{"name": "load", "target_beta": 3} | options)


def test_targets_are_those_of_table_2_1():
    assert list(ANNUAL_TARGETS.values()) == [3.8, 3.1, 2.3, 4.3, 3.7, 3.4, 4.7, 4.1, 4.0]
    assert target_beta("cc1b renovation") == 3.1
