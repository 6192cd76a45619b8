import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxrel as jr
from jaxrel.assessment.solving.search import search
from jaxrel.assessment.solving.trials import Stage, Terms
from jaxrel.assessment.targets import ANNUAL_TARGETS, target_beta

PHI = stats.norm
MODEL = jr.Model({"R": jr.Normal(mean=10, std=2), "S": jr.Normal(mean=5, std=1), "load": 0.0})
margin = lambda R, S: R - S
TEST = jr.survived(lambda R, load: R - load, name="the test")


def beta_after(load, mean=10):
    density = lambda r: PHI.pdf(r, mean, 2) * PHI.sf(r, 5, 1)
    joint = integrate.quad(density, load, 30, epsabs=0, epsrel=1e-10)[0]
    return PHI.isf(joint / PHI.sf(load, mean, 2))


def load_for(beta, mean=10):
    return optimize.brentq(lambda load: beta_after(load, mean) - beta, 0, 10)


def find(curve, start, target, seed=0, limits=(-math.inf, math.inf), is_shared=False):
    """The search alone, on a known curve. Its noise is the same at every value, or independent."""
    rng = np.random.default_rng(seed)
    shared = rng.normal()

    def analyse(value, is_rough):
        error = 0.009 if is_rough else 0.003
        return curve(float(value)) + error * (
            shared if is_shared and not is_rough else rng.normal()
        ), error

    return search(analyse, Terms(*np.array([target, start, *limits], float)))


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
    assert abs(solution.value - load_for(3.4)) < 4 * solution.error < 0.03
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
    # Shared noise is that of lines. Other samplers have less in common from value to value.
    ends = [find(curve, start, 4, seed, is_shared=seed % 2).step for seed in range(200)]
    assert {int(end.stage) for end in ends} == {Stage.FOUND}
    covered = sum(end.span[0] <= exact <= end.span[1] for end in ends)
    assert stats.binom.ppf(1e-4, 200, 0.95) <= covered <= stats.binom.isf(1e-4, 200, 0.95)


def test_a_peak_between_two_trials_is_found_and_limits_choose_the_side():
    peak = lambda x: 4.2 - 3 * abs(x - 8)
    assert min(abs(find(peak, 1, 4).step.value - x) for x in (8 - 0.2 / 3, 8 + 0.2 / 3)) < 0.005
    assert find(peak, 1, 4, limits=(8, 20)).step.value == pytest.approx(8 + 0.2 / 3, abs=0.005)
    assert find(peak, 1, 5).best.beta == pytest.approx(4.2, abs=0.15)


def test_a_plateau_on_the_target_gives_no_value():
    for seed in range(20):
        assert find(lambda x: min(x, 4), 1, 4, seed).step.stage in (Stage.FLAT, Stage.UNREACHED)


@pytest.mark.parametrize(
    ("curve", "start", "exact"),
    [
        (lambda x: x / 3 if x < 12.3 else math.nan, 1, 12),
        (lambda x: math.nan if 11.3 < x < 11.95 else (x / 12) ** 4 + 3, 10, 12),
        (lambda x: 2 - x, 1, -2),
        (lambda x: math.nan if x < 50 else x / 25, 1, 100),
    ],
    ids=["before a wall", "beyond a hole", "of the other sign", "from an invalid start"],
)
def test_a_root_is_found_where_beta_does_not_lead_to_it(curve, start, exact):
    end = find(curve, start, 4).step
    assert abs(end.value - exact) < np.ptp(end.span) < 0.01 * abs(exact)


def test_a_second_crossing_is_mentioned():
    peak = lambda R, S, load: R - S + 3 - 30 * (load - 1) ** 2
    with pytest.warns(jr.ReliabilityWarning, match="also crosses the target for load"):
        jr.solve(MODEL.replace({"load": 0.3}), peak, name="load", target_beta=3.5, method="form")


def proof_load(mean, target, **options):
    model = MODEL.replace({"R.mean": mean})
    return jr.solve(model, margin, TEST, name="load", target_beta=target, **options)


def slopes_of_load(mean, target, step=1e-3):
    by_mean = load_for(target, mean + step) - load_for(target, mean - step)
    by_target = load_for(target + step, mean) - load_for(target - step, mean)
    return by_mean / (2 * step), by_target / (2 * step)


def test_grad_keeps_the_value_and_gives_the_slopes_of_the_root():
    value, slopes = jax.value_and_grad(lambda *x: proof_load(*x).value, (0, 1))(10.0, 3.4)
    assert value == pytest.approx(proof_load(10, 3.4).value, rel=1e-9)
    # The default method's slopes are good to 3 %.
    assert slopes == pytest.approx(slopes_of_load(10, 3.4), rel=0.03)


def test_a_compiled_batch_repeats_the_direct_calls_and_is_nan_without_a_root():
    def run(mean, target):
        solution = proof_load(mean, target, between=(0, 9))
        return solution.value, solution.error, solution.converged, solution.best

    means, targets = np.array([[10, 9, 10, np.nan], [3.4, 4, 1, 3]])
    values, errors, converged, best = jax.jit(jax.vmap(run))(means, targets)
    for case, (mean, target) in enumerate(zip(means[:2], targets[:2], strict=True)):
        alone = proof_load(mean, target, between=(0, 9))
        assert (values[case], errors[case]) == pytest.approx((alone.value, alone.error), rel=1e-7)
        assert abs(values[case] - load_for(target, mean)) < 4 * errors[case]
    assert converged.tolist() == [True, True, False, False]
    assert np.isnan([values[2:], errors[2:]]).all()
    assert abs(best.beta[2] - 5**0.5) < 4 * best.error[2]


def test_a_whole_solution_and_its_slope_are_batched_over_seeds_and_closures(agrees):
    def run(shift, seed):
        options = {"method": "mc", "samples": 20_000, "seed": seed, "between": (3, 9)}
        shifted = jr.survived(lambda R, load: R - load - shift)
        solution = jr.solve(MODEL, margin, shifted, name="load", target_beta=2.6, **options)
        return solution.value, solution

    shifts = np.array([0.0, 0.0, 1.0, -9.0])
    slopes, batch = jax.jit(jax.vmap(jax.grad(run, has_aux=True)))(shifts, np.arange(4))
    assert "4 cases, 3 converged" in repr(batch)
    assert np.isnan([batch.value[3], batch.beta[3], batch.test_pf[3], slopes[3]]).all()
    assert slopes[:3] == pytest.approx(-1)
    found, loads = jax.tree.map(lambda x: x[:3], (batch, batch.value + shifts))
    assert (abs(loads - load_for(2.6)) < 4 * found.error).all()
    agrees(found.failure_in_test, PHI.cdf(loads, 10, 2))
    value, slope, alone = jax.jvp(lambda shift: run(shift, 2), (1.0,), (1.0,), has_aux=True)
    np.testing.assert_allclose([value, slope, alone.beta], [found.value[2], -1, found.beta[2]])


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
