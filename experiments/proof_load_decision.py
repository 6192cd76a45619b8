"""Kapoor et al. (2019): is a proof load worth it?

The paper leaves open whether test and traffic share one load model uncertainty, which fractile
S_k is, and to which year costs are discounted. Its 1.29e-3 for year 85, before any test, is
already 40 % below what its stated inputs give. Its risk sum counts one collapse again in every
later year. Probabilities and costs are in units of 1e-3, unless a row says otherwise.
"""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp

import jaxrel as jr
from experiments.comparison import Comparison, Point
from jaxrel import examples
from jaxrel.assessment.decisions import Costs, Decision, Option, decide

AXES = ("test load, in S_k", "expected cost, in 1e-3 of a failure's")
TABLE_2 = [(1e-2, 1.83, 0.999, 12.1), (5e-3, 1.58, 0.992, 5.9), (3e-3, 1.36, 0.949, 3.6)]
THRESHOLDS = {1e-2: 1.774, 5e-3: 1.519, 3e-3: 1.292}
GOING_ON = {1.83: 0.9992, 1.58: 0.992, 1.36: 0.951}


def _milli(
    label: str, published: float | None, reference: float, value: float, point: Point | None = None
) -> Comparison:
    return Comparison(label, published, reference, 1e3 * value, round(0.05 * reference, 3), point)


def _unmonitored(decision: Decision, load: float) -> Option:
    return next(x for x in decision.options if x.load == load and x.monitoring is None)


def _column(name: str, decision: Decision, load: float, cost: float) -> Iterator[Comparison]:
    best = min((x for x in decision.options if x.monitoring is None), key=lambda x: x.cost)
    yield _milli(f"{name}: pf in year 85", 1.29, 2.19, decision.options[0].annual_pf[0])
    yield _milli(f"{name}: cost, no test", None, 41.4, decision.cost_without_test)
    yield Comparison(f"{name}: best load", 1.2, load, best.load, 0.01)
    yield _milli(f"{name}: its cost", None, cost, best.cost)


def _independent(problem: Any) -> Decision:
    model = problem.model
    model = jr.Model({**model.variables, **model.constants, "M_PL": model.variables["M_S"]})

    return decide(
        model,
        problem.limit_state,
        year=85,
        test=lambda M_R, R, D, t, M_PL, S_D, load, S_k: (
            jnp.sum(M_R * R * (1 - D * t)) - M_PL * (S_D + load * S_k)
        ),
        load="load",
        loads=[load / 10 for load in range(5, 21)],
        costs=Costs(failure=1, test_failure=1, test=0.001, discount_rate=0.02),
        risk="annual_sum",
        survived_so_far=False,
    )


def _component(M_R: Any, R: Any, D: Any, M_S: Any, S_D: Any, S_k: Any) -> Any:
    return M_R[0] * R[0] * (1 - 85 * D[0]) - M_S * (S_D + 0.5 * S_k) / 5


def _table_2(problem: Any, decision: Decision) -> Iterator[Comparison]:
    """The references of the derived thresholds are by quadrature, with M_S held fixed."""
    for permissible, threshold, going_on, reference in TABLE_2:
        chance = float(problem.model.variables["M_S"].cdf(threshold))
        yield Comparison(f"P(Z1) at {threshold}", going_on, GOING_ON[threshold], chance, 0.001)
        fixed = problem.model.replace({"M_S": threshold})
        pf = jr.reliability(fixed, _component, cov=0.003).pf
        yield _milli(f"component pf at {threshold}", round(1e3 * permissible), reference, pf)
        derived = next(x.threshold for x in decision.options if x.permissible_pf == permissible)
        root = THRESHOLDS[permissible]
        yield Comparison(f"threshold for {permissible:g}", threshold, root, derived, 0.04)


def comparisons() -> Iterator[Comparison]:
    problem = jr.load(examples.path("daniels-bridge"))
    shared = problem.decide()
    yield from _column("shared", shared, 1.1, 7.28)
    after = _unmonitored(shared, 1.2)
    yield Comparison("shared: after 1.2, in 1e-6", 0.1, 1.3, 1e6 * after.annual_pf[0], 0.39)
    yield _milli("failing at 1.2", None, 6.50, after.test_pf)
    apart = _independent(problem)
    yield from _column("independent", apart, 1.2, 19.1)
    yield _milli("independent: after 1.2", 1e-4, 0.44, _unmonitored(apart, 1.2).annual_pf[0])
    once = problem.decide(risk="first_failure", loads=[0.5, 1.0, 1.2], monitoring=())
    yield _milli(
        "first failure: no test", None, 4.59, once.cost_without_test, ("first failure only", 0)
    )
    for load, cost in ((0.5, 5.59), (1.0, 5.80), (1.2, 7.80)):
        computed, point = _unmonitored(once, load).cost, ("first failure only", load)
        yield _milli(f"first failure: test at {load}", None, cost, computed, point)
    yield from _table_2(problem, shared)
