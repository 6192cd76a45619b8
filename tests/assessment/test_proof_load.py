import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.assessment import aashto
from jaxrel.assessment.monitoring import Monitor
from jaxrel.assessment.proof_load import Loads, lower_bound, resistance_model, weak_prior


def test_the_lower_bound_of_lognormal_effects_has_a_closed_form():
    lognormal = lambda median, spread: jr.Lognormal(log_mean=np.log(median), log_std=spread)
    loads = Loads(
        Q=lognormal(1000, 0.05),
        C_0Q=lognormal(1.1, 0.1),
        theta_E=lognormal(1, 0.1),
        theta_PL=lognormal(1, 0.1),
        rho=np.expm1(0.7 * 0.01) / np.expm1(0.01),
        proof_load=1500,
    )
    spread = np.sqrt(0.05**2 + 0.01 + 2 * 0.01 * 0.3)
    solution = jr.solve(*lower_bound(loads), name="proof_load", target_beta=4, method="form")
    assert solution.value == pytest.approx(1100 * np.exp(4 * spread), rel=1e-5)


def test_a_weak_prior_gives_thesis_table_4_1():
    traffic = {"Q": jr.Gumbel(mean=1150, cov=0.025), "C_0Q": jr.Lognormal(mean=1.1, cov=0.1)}
    loads = Loads(**traffic, proof_load=1800, proof_load_cov=0.01)
    result = jr.reliability(*weak_prior(loads, jr.Normal(mean=1150, cov=0.5)))
    assert result.beta == pytest.approx(3.95, abs=0.02)


def test_a_resistance_model_of_normals_gives_the_bivariate_normal(agrees):
    loads = Loads(Q=jr.Normal(mean=5, std=1), proof_load=6, proof_load_cov=0.1)
    variables = {"f": jr.Normal(mean=4, std=0.5), "area": 3}
    case = resistance_model(
        loads, lambda f, area: f * area, G=jr.Normal(mean=3, std=1), variables=variables
    )
    joint = stats.multivariate_normal([4, -3], [[4.25, -3.25], [-3.25, 3.61]]).cdf([0, 0])
    agrees(jr.reliability(*case), joint / stats.norm.cdf(3 / 1.9))
    with pytest.raises(jr.InputError, match="'Q' in variables"):
        resistance_model(loads, lambda Q: Q, G=0, variables={"Q": 1})


def test_aashto_adjustments_are_summed():
    assert aashto.proof_load_factor() == 1.4
    worst = dict.fromkeys(["one_lane_controls", "nonredundant", "fracture_critical"], True)
    assert aashto.proof_load_factor(**worst, poor_condition=True) == pytest.approx(1.4 * 1.45)
    assert aashto.proof_load_factor(**worst, adtt=1000) == pytest.approx(1.4 * 1.25)
    with pytest.warns(jr.ReliabilityWarning, match="1.050"):
        aashto.proof_load_factor(in_depth_inspection=True, rating_at_least_one=True, adtt=100)
    assert aashto.target_load(1.4, 807, 0.27) == pytest.approx(1434.846)


@pytest.mark.parametrize(("factor", "published"), [(1.2, 1.26), (1.4, 2.52), (1.6, 3.77)])
def test_lichtenstein_gives_the_published_indices(factor, published):
    result = jr.reliability(*aashto.lichtenstein(factor), method="form")
    assert result.beta == pytest.approx(published, abs=0.005)


@pytest.mark.parametrize("span", [10, 23, 25, 33.5, 35, 60, 140])
def test_the_hs20_moment_is_the_largest_of_all_positions(span):
    axles = np.linspace(-28, span, 20_001)[:, None] + [0, 14, 28]
    at, by = axles[:, :, None], axles[:, None, :]
    ordinates = np.minimum(at, by).clip(0) * (span - np.maximum(at, by)).clip(0) / span
    largest = (ordinates @ [8, 32, 32]).max()
    assert aashto.lichtenstein(span=span).model.constants["hs20"] == pytest.approx(largest, 1e-5)


def test_aashto_adjustments_from_an_array_are_summed_too():
    flags = {"nonredundant": np.True_, "fracture_critical": np.True_}
    assert aashto.proof_load_factor(**flags) == pytest.approx(1.4 * 1.2)
    with pytest.raises(jr.InputError, match="poor_condition must be True or False"):
        aashto.proof_load_factor(poor_condition=2)


def test_a_resistance_model_can_be_monitored(agrees):
    loads = Loads(Q=jr.Normal(mean=1000, std=100), proof_load=1200)
    case = weak_prior(loads, jr.Normal(mean=1500, std=300))
    monitor = Monitor(*case, load="proof_load", target_beta=4, method="mc", samples=20_000)
    step = monitor.step({"proof_load": 1200}, next_load=1500)
    agrees(step.next_step, 1 - 0.5 / stats.norm.cdf(1))
