"""On two independent sections, whose capacity and traffic are normal: quadrature is exact."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxrel as jr
from jaxrel.assessment.plans import Planner, Tandems, Truck
from jaxrel.bridges import LoadTest, sections_of
from jaxrel.bridges.beams import Beam
from jaxrel.bridges.vehicles import Vehicle

AXLE, TANDEM = Vehicle([100]), Vehicle([300, 300], [1.2])
SECTIONS = sections_of(["M@5", "V@1"], Beam(10))
TRAFFIC = np.array([1000.0, 400.0])


def planner(strength=1.5, spread=0.3, given=(), **options):
    model = jr.Model(
        {
            "R": jr.Normal(mean=strength * TRAFFIC, std=spread * TRAFFIC),
            "Q": jr.Normal(mean=TRAFFIC, cov=0.1),
        }
    )
    options = {"sections": SECTIONS, "capacity": lambda R: R} | options
    return Planner(model, lambda R, Q: R - Q, given, **options)


def exact_pf(shown, strength=1.5, spread=0.3):
    """``shown`` is over the mean traffic."""
    R, Q = stats.norm(strength, spread), stats.norm(1, 0.1)
    return integrate.quad(lambda r: R.pdf(r) * Q.sf(r), shown, 3, epsabs=0)[0] / R.sf(shown)


def needed(beta):
    return TRAFFIC * optimize.brentq(lambda x: stats.norm.isf(exact_pf(x)) - beta, 0.8, 1.8)


def agrees(result, pf):
    return abs(result.pf - pf) < 4 * result.cov * result.pf and result.cov < 0.07


def test_sections_system_and_risks_match_quadrature():
    plan = planner().evaluate([LoadTest(AXLE, 5, 5.0), LoadTest(AXLE, 1, 6.0)])
    assert plan.effects == pytest.approx(np.array([[1250, 250], [300, 540]]))
    pfs = np.array([exact_pf(1.25), exact_pf(1.35)])
    assert all(map(agrees, plan.sections.values(), pfs))
    assert agrees(plan.system, 1 - np.prod(1 - pfs))
    survives = stats.norm(1.5, 0.3).sf
    assert agrees(plan.failure_in_each_test[0], 1 - survives(1.25) * survives(0.625))
    assert agrees(plan.failure_in_each_test[1], 1 - survives(1.35) / survives(0.625))
    assert agrees(plan.failure_in_test, 1 - survives(1.25) * survives(1.35))
    assert plan.weakest == "M@5" and plan.meets_target is None


def test_a_small_risk_is_resolved_and_a_repeated_test_has_none():
    test = LoadTest(AXLE, factor=4.0)
    plan = planner(2, 0.2).evaluate([test, test])
    assert agrees(plan.failure_in_test, stats.norm.cdf(-5) + stats.norm.cdf(-5.5))
    assert plan.failure_in_each_test[1].pf == 0


def test_the_stated_error_matches_the_scatter_over_seeds():
    test, pf = LoadTest(AXLE, factor=5.6), exact_pf(1.4)
    plans = [planner(cov=0.08, seed=seed).evaluate([test]) for seed in range(40)]
    system = 1 - (1 - pf) * (1 - exact_pf(1.26))
    for results, exact in (
        ([plan.sections["M@5"] for plan in plans], pf),
        ([plan.system for plan in plans], system),
    ):
        scores = np.array([(each.pf - exact) / (each.cov * each.pf) for each in results])
        assert abs(scores.mean()) < 4 / 40**0.5 and 0.6 < scores.std() < 1.45


def test_a_measurement_counts():
    reading = jr.measured(lambda R: R[0], value=1700, std=100)
    plan = planner(given=[reading]).evaluate([LoadTest(AXLE, 5, 5.0)])
    assert agrees(plan.sections["M@5"], exact_pf(1.25, 1.68, 0.009**0.5))


@pytest.mark.parametrize(
    "margin",
    [
        lambda x, y: jnp.minimum(3.5 - x, 3.5 - y),
        lambda x, y: jnp.where(y > 3.5, -1.0, 3.5 - x),
    ],
    ids=["kink", "cliff"],
)
def test_a_second_way_to_fail_is_not_missed(margin):
    model = jr.Model({name: jr.Normal(mean=0, std=1) for name in "xy"})
    found = Planner(model, margin, sections=SECTIONS[:1], capacity=lambda x: 9 - x).before()
    assert agrees(found.system, 1 - stats.norm.cdf(3.5) ** 2)


def test_what_cannot_fail_has_a_bound_and_no_beta():
    model = jr.Model({"R": jr.Uniform(lower=600, upper=2000), "Q": jr.Uniform(lower=0, upper=900)})
    bridge = Planner(model, lambda R, Q: R - Q, sections=SECTIONS[:1], capacity=lambda R: R)
    plan = bridge.evaluate([LoadTest(AXLE, 5, 4.0)])
    assert np.isnan(plan.system.beta) and 4.5 < plan.betas["M@5"] < 6
    assert agrees(plan.failure_in_test, 400 / 1400)
    light = bridge.evaluate([LoadTest(AXLE, 5, 1.0), LoadTest(AXLE, 5, 2.0)])
    first, second = (each.pf_interval[1] for each in light.failure_in_each_test)
    assert light.failure_in_test.pf_interval == pytest.approx((0, first + second))
    assert np.isnan(light.test_pf) and min(first, second) > 0


def test_one_axle_goes_where_it_serves_both_sections():
    moment, shear = needed(4)
    # Its effects are x / 2 and 1 - x / 10.
    place = optimize.brentq(lambda x: moment / (x / 2) - shear / (1 - x / 10), 1, 5)
    limits = Tandems(tests=1, tandem=AXLE, max_factor=10)
    plan = planner(target_beta=4).optimise(limits)
    (test,) = plan.tests
    assert test.at[0] == pytest.approx(place, abs=0.1)
    assert 1 < 100 * test.factor / (2 * moment / place) < 1.03
    assert (plan.effects[0] > needed(4)).all() and plan.meets_target


def test_a_vehicle_keeps_to_its_limits_and_is_no_heavier_than_needed():
    limits = Truck(axles=2, max_axle_load=330, spacing=(1.2, 4), max_length=3)
    plan = planner(target_beta=4).optimise(limits)
    vehicle = plan.tests[0].vehicle
    assert max(vehicle.loads) <= 330 and vehicle.spacings[0] == pytest.approx(1.2, abs=0.02)
    assert (plan.effects[0] > needed(4)).all()
    # The heavier axle on each section, and the other as close as allowed.
    lightest = 330 + max((needed(4) - 330 * np.array([2.5, 0.9])) / [1.9, 0.78])
    assert lightest <= vehicle.weight < 1.03 * lightest


def test_no_test_is_planned_for_a_bridge_that_needs_none():
    assert planner(2, 0.1, target_beta=4).optimise(Tandems(tests=2, max_factor=2)).tests == ()


def test_an_unreachable_target_is_refused_with_the_nearest_plan():
    with pytest.raises(jr.ReliabilityError, match="nearest") as refusal:
        planner(target_beta=4).optimise(Tandems(tests=1, tandem=AXLE, max_factor=5))
    nearest = refusal.value.result
    assert nearest.meets_target is False and nearest.tests[0].factor == 5


def test_an_axle_on_a_shear_section_counts_in_both_senses():
    left, right, support = sections_of(["V@2", "V@18", "V@10"], Beam([10, 10]))
    assert (left.sign, right.sign, support.sign) == (1, -1, 0)
    assert left.effect(LoadTest(AXLE, 2)) == pytest.approx(75.2)
    assert right.effect(LoadTest(AXLE, 18)) == pytest.approx(75.2)
    assert support.effect(LoadTest(AXLE, 5)) == pytest.approx(support.effect(LoadTest(AXLE, 15)))


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: sections_of(["V@5"], Beam(10)), "either sense"),
        (lambda: sections_of(["-M@5"], Beam(10)), "No load"),
        (lambda: LoadTest(TANDEM, [2.5, 3.7]), "overlap"),
        (lambda: planner(capacity=lambda R: R[0]), "2 sections, but 1 capacities"),
        (lambda: planner().evaluate([LoadTest(TANDEM, 12)]), "onto the bridge"),
        (lambda: planner().optimise(Tandems(tests=1, max_factor=1)), "no target"),
        (lambda: Truck(axles=5, max_axle_load=1, max_length=4), "do not fit"),
    ],
)
def test_bad_input_is_refused(attempt, words):
    with pytest.raises(jr.InputError, match=words):
        attempt()
