"""Decisions against quadrature over the one variable that lasts."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxrel as jr
from jaxrel.assessment.decisions import Action, Costs, Monitoring, StopCriteria, decide

MODEL = jr.Model(
    {"R": jr.Normal(mean=7, std=1), "Q": jr.Normal(mean=4, std=0.4), "gain": 0.0, "load": 0.0}
)
LIFE = jr.Timeline(
    lambda R, Q, gain, t: R + gain - 0.03 * t - Q, first_year=1, last_year=12, annual="Q"
)
# Most of a decision's time goes into the search for rare failures in each year.
QUICK = (
    MODEL.replace({"Q.mean": 7, "Q.std": 1}),
    jr.Timeline(LIFE.limit_state, first_year=5, last_year=6, annual="Q"),
)
COSTS = Costs(failure=100, test_failure=10, test=0.05, discount_rate=0.03)
GAUGE = Monitoring(name="gauge", cost=0.01, std=0.3)
ACTIONS = [Action(name="strengthen", cost=4, changes={"gain": 1.5}), Action(name="replace", cost=9)]
R = np.linspace(0, 14, 140_001)
DISCOUNTED = 100 / 1.03 ** np.arange(8)


def decision(model=MODEL, life=LIFE, **options):
    stated = {
        "year": 5,
        "test": lambda R, load: R - load,
        "load": "load",
        "loads": [4.5, 5.0, 5.5],
        "costs": COSTS,
        "monitoring": [GAUGE],
        "stop": StopCriteria(measured=lambda R: -R, thresholds=[-5.5, -5.0]),
        "actions": ACTIONS,
        "cov": 0.02,
    }
    return decide(model, life, **stated | options)


def failing(t, gain=0.0):
    return stats.norm.sf(R + gain - 0.03 * t, 4, 0.4)


def known(survived_so_far, mean=7):
    density = stats.norm.pdf(R, mean)
    density *= np.prod([1 - failing(t) for t in range(1, 5)], axis=0) if survived_so_far else 1
    return density / density.sum()


def by_year(risk, gain=0.0):
    """For each resistance, the probability of a failure that counts in each year."""
    chances = np.array([failing(t, gain) for t in range(5, 13)])
    before = np.cumprod(np.vstack([np.ones_like(R), 1 - chances[:-1]]), axis=0)
    return chances * (before if risk == "first_failure" else 1)


def exact_cost(option, risk, survived_so_far, mean=7):
    weights = known(survived_so_far, mean)
    costs = {
        "carry on": DISCOUNTED @ by_year(risk),
        "strengthen": 4 + DISCOUNTED @ by_year(risk, 1.5),
        "replace": 9 + 0 * R,
    }
    if option.load is None:
        return weights @ costs[option.action]
    going = 1 if option.monitoring is None else stats.norm.cdf(option.threshold, -R, 0.3)
    branches = weights * (1 - going), weights * going * (option.load < R)
    after = sum(min(branch @ cost for cost in costs.values()) for branch in branches)
    fixed = 0.05 + 0.01 * (option.monitoring is not None)
    return fixed + 10 * (weights * going) @ (option.load >= R) + after


@pytest.mark.parametrize(("risk", "so_far"), [("first_failure", True), ("annual_sum", False)])
def test_every_option_matches_quadrature(risk, so_far):
    found = decision(risk=risk, survived_so_far=so_far)
    assert len(found.options) == 3 + 3 * 3
    exact = [exact_cost(option, risk, so_far) for option in found.options]
    for option, cost in zip(found.options, exact, strict=True):
        assert option.cost == pytest.approx(cost, abs=4.5 * option.cost_error + 1e-9), str(option)
        assert option.cost_error <= 0.02 * option.cost
        assert option.stopped + option.test_pf + option.survived == pytest.approx(1, abs=1e-9)
        assert option.value <= found.perfect_information
    cheapest = found.options[np.argmin(exact)]
    assert cheapest is found.best or cheapest.tied
    chances = by_year(risk) @ known(so_far)
    standing = 1 - (np.cumsum(chances) - chances) * (risk == "first_failure")
    nothing = found.options[0]
    assert np.all(abs(np.log(nothing.annual_pf * standing / chances)) < 4.5 * nothing.annual_cov)
    # Any failure costs more than strengthening, which is what foresight would choose.
    foreseen = 4 * np.sum(by_year("first_failure") @ known(so_far))
    error = 4.5 * found.perfect_information_error
    assert found.perfect_information == pytest.approx(exact[0] - foreseen, abs=error)


def test_expected_costs_have_slopes_and_go_through_a_batch():
    def costs(mean, fee=0.05):
        found = decision(
            MODEL.replace({"R.mean": mean}), costs=dataclasses.replace(COSTS, test=fee)
        )
        return jax.numpy.stack([option.cost for option in (*found.options, found.best)])

    options = decision().options
    exact = [[exact_cost(x, "first_failure", True, mean) for x in options] for mean in (6.99, 7.01)]
    by_mean, by_fee = jax.jacfwd(costs, (0, 1))(7.0, 0.05)
    for option, found, (low, high) in zip(options, by_mean, np.transpose(exact), strict=False):
        # A slope is no better known than the part of the cost that is sampled.
        risk = option.service_risk + option.test_risk + option.action_cost * bool(option.load)
        allowed = 0.03 + 4 * option.cost_error / max(risk, 1e-12)
        assert found == pytest.approx((high - low) / 0.02, rel=allowed, abs=1e-9), str(option)
    assert list(by_fee[:-1]) == [option.load is not None for option in options]
    assert jax.eval_shape(jax.vmap(costs), np.ones(4)).shape == (4, len(options) + 1)


@pytest.mark.parametrize("seed", range(3))
def test_free_information_never_has_a_negative_value(seed):
    rng = np.random.default_rng(seed)
    found = decision(
        *QUICK,
        costs=Costs(failure=rng.uniform(10, 500), test_failure=rng.uniform(0, 500), test=0),
        loads=[-9.0, 4.0, rng.uniform(4.5, 6)],
        monitoring=[Monitoring(name="free", cost=0, std=rng.uniform(0, 1))],
        stop=StopCriteria(measured=lambda R: -R, thresholds=rng.uniform(-6, -4, 2)),
        cov=0.05,
        seed=seed,
    )
    untested = max(option.value for option in found.options if option.load is None)
    harmless = [option for option in found.options if option.load == -9]
    assert all(option.value >= untested - 1e-9 for option in harmless)
    assert found.best.value <= found.perfect_information
    # A test that tells nothing costs what no test does, so the two cannot be told apart.
    assert harmless[0].cost == pytest.approx(found.cost_without_test - untested)


def test_a_threshold_is_the_reading_at_which_the_test_has_the_permissible_risk():
    stop = StopCriteria(measured=lambda R: -R, permissible_pf=[0.001, 0.05], at_load=5.0)
    found = decision(*QUICK, stop=stop)
    share = 1 / (1 + 0.3**2)

    def excess(reading, permissible):
        return stats.norm.cdf(5, 7 + share * (-reading - 7), 0.3 * share**0.5) - permissible

    for option in found.options[4:6]:
        root = optimize.brentq(excess, -9, 0, args=(option.permissible_pf,))
        assert option.threshold == pytest.approx(root, abs=0.03)


def test_a_target_rules_out_options_and_the_nearest_is_shown_if_none_is_left():
    found = decision(target_beta=4.5)
    assert not found.options[0].meets_target
    assert found.best.cost == min(x.cost for x in found.options if x.lowest_beta >= 4.5)
    with pytest.raises(jr.ReliabilityError, match=r"nearest is to test at 5\.5") as refusal:
        decision(target_beta=4.5, actions=(), monitoring=(), stop=None)
    weights = known(True) * (R > 5.5)
    beta = stats.norm.isf(np.max(by_year("first_failure") @ weights) / weights.sum())
    assert refusal.value.result.best.lowest_beta == pytest.approx(beta, abs=0.05)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Costs(failure=-1, test_failure=1, test=1), "zero or more"),
        (lambda: Costs(failure=1, test_failure=1, test=1, discount_rate=2), "0.02"),
        (lambda: Monitoring(name="m", cost=1), "either std or cov"),
        (lambda: Action(name="a", cost=1, changes={}), "are empty"),
        (lambda: decision(actions=[Action(name="a", cost=1, changes={"t": 0})]), "no effect"),
        (lambda: decision(year=13), "outside the timeline"),
        (lambda: decision(loads=[]), "loads is empty"),
        (lambda: decision(loads=np.arange(1000)), "coarser"),
        (lambda: decision(stop=None), "go together"),
        (lambda: decision(risk="annual"), "annual_sum"),
        (lambda: decision(test=lambda R: R - 5), "does not depend on 'load'"),
        (lambda: decision(load="gain", test=lambda R, gain: R - gain), "a constant of its own"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(jr.InputError, match=words):
        call()
