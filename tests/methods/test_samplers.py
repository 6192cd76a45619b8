"""Every sampler against closed forms, and on the input that misleads other tools."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from benchmarks import hard_problems
from jaxrel.methods.progress import reporting

SAMPLERS = ("mc", "is", "ce", "subset", "line")
METHODS = (*SAMPLERS, "auto")
tail = stats.norm.sf


def pair(mean_R=5.0, mean_S=2.0, **more):
    variables = {"R": jr.Normal(mean=mean_R, std=1), "S": jr.Normal(mean=mean_S, std=1)}
    return jr.Model(variables | more)


def difference(R, S):
    return R - S


@pytest.mark.parametrize(
    "sampler",
    [
        jr.monte_carlo,
        jr.importance_sampling,
        jr.cross_entropy,
        jr.subset_simulation,
        jr.line_sampling,
    ],
)
def test_a_sampler_stops_at_its_cov_and_is_right_within_it(sampler, agrees):
    result = sampler(pair(), difference, cov=0.02)
    agrees(result, tail(3 / 2**0.5))
    assert result.cov <= 0.02
    assert result.pf_interval[0] < result.pf < result.pf_interval[1]
    assert result.beta == pytest.approx(stats.norm.isf(result.pf), rel=1e-9)
    assert list(result.alpha.values()) == pytest.approx([0.7071, -0.7071], abs=0.03)


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_rare_event_is_within_reach(method, agrees):
    result = jr.reliability(pair(2 + 7 * 2**0.5), difference, method=method, cov=0.05)
    agrees(result, tail(7))


@pytest.mark.parametrize("method", METHODS)
def test_a_mean_that_fails_gives_a_negative_beta(method, agrees):
    result = jr.reliability(pair(2, 5), difference, method=method)
    agrees(result, tail(-2.12132), 1e-6)
    assert result.cov * result.pf <= 0.01 * (1 - result.pf)
    assert result.alpha["R"] > 0


@pytest.mark.parametrize("method", METHODS)
def test_no_failure_gives_a_bound_and_no_beta(method):
    model = jr.Model({"R": jr.Uniform(lower=2, upper=3), "S": jr.Uniform(lower=0, upper=1)})
    with pytest.raises(jr.ReliabilityError, match="No failure was found") as caught:
        jr.reliability(model, difference, method=method, samples=100_000)
    result = caught.value.result
    assert result.status == jr.Status.NO_FAILURE
    assert np.isnan(result.beta)
    assert result.pf_interval == pytest.approx((0, stats.beta.ppf(0.975, 1, 100_000)), rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_when_every_sample_fails_pf_is_one(method):
    model = jr.Model({"R": jr.Uniform(lower=0, upper=1), "S": jr.Uniform(lower=2, upper=3)})
    with pytest.warns(jr.ReliabilityWarning, match="Every sample failed"):
        result = jr.reliability(model, difference, method=method, samples=10_000)
    assert (result.pf, result.beta) == (1, -np.inf)


@pytest.mark.parametrize("method", METHODS)
def test_nan_that_could_matter_is_refused(method):
    with pytest.raises(jr.ReliabilityError, match=r"NaN at [\d,]+ of"):
        jr.reliability(pair(), lambda R, S: jnp.sqrt(S) ** 2 - 2 * S + R, method=method, cov=0.05)


def test_nan_too_rare_to_matter_is_counted_and_reported():
    with pytest.warns(jr.ReliabilityWarning, match="was NaN at"):
        result = jr.monte_carlo(pair(4, 4), lambda R, S: jnp.sqrt(R) ** 2 - S, samples=10**6)
    expected = 1e6 * tail(4)
    assert abs(result.details["nan_samples"] - expected) < 4 * expected**0.5


@pytest.mark.parametrize("method", METHODS[1:])
def test_all_regions_of_a_saddle_count(method, agrees):
    known = hard_problems.product(8)
    result = jr.reliability(known.model, lambda x: 8 - x[0] * x[1], method=method, cov=0.03)
    agrees(result, known.pf / 2)


def test_idle_variables_order_and_scale_leave_the_answer_as_it_is():
    plain = jr.reliability(pair(7), difference).pf
    variables = {"idle": jr.Gumbel(mean=1, std=1), "c": 3.0} | dict(
        reversed(pair(7).variables.items())
    )
    assert jr.reliability(jr.Model(variables), difference).pf == plain
    for scale in (1e-9, 1e9):
        scaled = jr.reliability(pair(7), lambda R, S, scale=scale: scale * (R - S))
        assert scaled.pf == pytest.approx(plain, rel=1e-5)


def test_a_zero_standard_deviation_is_a_constant(agrees):
    model = pair(8, G=jr.Normal(mean=1, std=0))
    agrees(jr.reliability(model, lambda R, S, G: R - S - G), tail(5 / 2**0.5))


def test_samples_alone_are_drawn_exactly_and_with_cov_are_a_cap():
    crude = jr.monte_carlo(pair(), difference, samples=12_345)
    assert crude.evaluations == 12_345
    assert crude.cov == pytest.approx(((1 - crude.pf) / (12_344 * crude.pf)) ** 0.5)
    assert jr.importance_sampling(pair(), difference, samples=777).details["samples"] == 777
    with pytest.warns(jr.ReliabilityWarning, match="stopped at its cap"):
        capped = jr.monte_carlo(pair(), difference, cov=0.001, samples=12_345)
    assert capped.pf == crude.pf


def test_one_seed_gives_one_answer_and_another_seed_another():
    first, again, other = (jr.reliability(pair(8), difference, seed=s).pf for s in (3, 3, 4))
    assert first == again != other


@pytest.mark.parametrize("method", ["mc", "is"])
@pytest.mark.parametrize("sampling", ["lhs", "sobol"])
def test_strata_beat_random_points_where_one_variable_rules(method, sampling, agrees):
    model = jr.Model({"R": jr.Normal(mean=2, std=1), "S": jr.Normal(mean=0, std=0.05)})
    options = {"method": method, "samples": 2**16}
    result = jr.reliability(model, difference, sampling=sampling, **options)
    agrees(result, tail(2 / 1.0025**0.5))
    assert result.cov < jr.reliability(model, difference, **options).cov


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (jr.monte_carlo, {"samples": 20_000}),
        (jr.importance_sampling, {"samples": 2_000, "check": False}),
    ],
)
def test_the_scatter_over_seeds_is_the_stated_one(method, options):
    """``scripts/reproduce coverage`` does this for every sampler, on five problems."""
    runs = [method(pair(), difference, seed=seed, **options) for seed in range(200)]
    truth = tail(3 / 2**0.5)
    assert 0.90 <= np.mean([r.pf_interval[0] < truth < r.pf_interval[1] for r in runs]) <= 0.99
    scatter = np.std([r.pf for r in runs]) / np.mean([r.pf * r.cov for r in runs])
    assert scatter == pytest.approx(1, abs=4 / 400**0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "form", "samples": 100}, "cannot use samples"),
        ({"method": "sorm", "cov": 0.1}, "cannot use cov"),
        ({"method": "subset", "sampling": "sobol"}, "cannot use sampling"),
        ({"method": "subsett"}, "Did you mean 'subset'"),
        ({"sampling": "sobel"}, "Did you mean 'sobol'"),
        ({"cov": 5}, "between 0 and 1"),
        ({"samples": 10.5}, "whole number"),
        ({"samples": 10**13}, "whole number"),
    ],
)
def test_an_option_that_cannot_be_used_is_an_error(options, message):
    with pytest.raises(jr.InputError, match=message):
        jr.reliability(pair(), difference, **options)


@pytest.mark.parametrize("kind", ["no evidence", "mean fails", "survived", "measured"])
def test_unchecked_importance_sampling_needs_only_the_design_points(kind, agrees):
    known = {
        "no evidence": lambda: hard_problems.plane(2, 6),
        "mean fails": lambda: hard_problems.rarely_safe(4),
        "survived": lambda: hard_problems.after_survival(1, 4),
        "measured": lambda: hard_problems.after_measuring(1, 0.5),
    }[kind]()
    result = jr.importance_sampling(known.model, known.limit_state, known.given, check=False)
    agrees(result, known.pf)
    # Failure is sampled first, and safety only once failure has proved common.
    first_look = 8192 * (kind == "mean fails")
    assert result.evaluations - first_look < 1.05 * result.details["samples"]


def test_unchecked_importance_sampling_refuses_without_a_design_point():
    with pytest.raises(jr.ReliabilityError, match="No design point"):
        jr.importance_sampling(pair(), lambda R, S: jnp.sign(R - S), check=False, samples=1000)


def test_progress_rises_to_its_total():
    seen = []
    with reporting(lambda *state: seen.append(state)):
        jr.monte_carlo(pair(), difference)
    assert len(seen) > 1
    assert seen == sorted(seen)
    assert seen[-1][0] == seen[-1][1]
