"""What a decision asks of a run of sampling, and the options that the run then shows."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxrel.assessment.decisions.outcome import Decision, Option
from jaxrel.assessment.decisions.terms import Monitoring
from jaxrel.assessment.decisions.tree import Branches, Tree
from jaxrel.errors import ReliabilityError
from jaxrel.methods import precision
from jaxrel.methods.devices import choose, kernel
from jaxrel.methods.problem import Problem
from jaxrel.methods.result import Status, first_status, plain, warn
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.advice import blame
from jaxrel.methods.sampling.estimate import Goal
from jaxrel.methods.sampling.families.estimation import Answer
from jaxrel.methods.sampling.families.family import Totals
from jaxrel.methods.sampling.families.search import FEWEST_EFFECTIVE, Question
from jaxrel.methods.sampling.odds import beta_of, student_quantile
from jaxrel.methods.sampling.summary import not_differentiable
from jaxrel.probability.arrays import frozen, is_traced
from jaxrel.probability.node import static

_PARTS = ("test_cost", "monitoring_cost", "test_risk", "service_risk", "action_cost")
_ROUGHEST = 0.35
_REFUSALS = {
    Status.IMPOSSIBLE_EVIDENCE: "The years so far cannot have been survived. Check the limit "
    "state's sign.",
    Status.NOT_A_NUMBER: "The limit state, the test, the evidence or a reading is NaN at enough "
    "samples to matter. Look for the root or logarithm of a negative number.",
    Status.PRECISION: precision.ADVICE,
    Status.NO_FAILURE: "No failure in service was found in the remaining years, so a test has "
    "nothing to gain. Check that annual names the loads that are drawn anew each year.",
    Status.UNSTABLE: "The estimate rests on too few samples, or independent pilot runs disagree "
    "with it. Raise samples, or split the limit state into a system of simpler ones.",
}


class Criterion(NamedTuple):
    system: Monitoring
    threshold: ArrayLike
    permissible_pf: float | None


Actions = tuple[Int[Array, "criteria"], Int[Array, "loads criteria"]]
"""The best after a stop, and after survival."""
Choices = tuple[np.ndarray, Sequence[Criterion], Sequence[str]]
"""The loads, the stop criteria and the names of the actions."""


class Reading(Question):
    tree: Tree
    count: int = static()
    """Of the events."""

    def leads(self) -> np.ndarray:
        rows = np.arange(self.count)
        known, failed, survived, service, _ = self.tree.split(rows)  # type: ignore[arg-type]
        some = np.unique(np.linspace(0, self.tree.loads, 4)[:-1].round().astype(int))
        chosen = [known, failed[0], survived[-1], *service[:, 0], *service[0, some[1:]]]
        chosen += [service[0, 0, 0], service[0, some[-1], 0]]
        return np.array([np.isin(rows, each) for each in chosen])

    def tolerances(self, means: Array) -> Array:
        """Only what costs something, or might miss a target, needs to be known well."""
        known, failed, survived, service, _ = self.tree.split(means[:, 0])
        annual = jnp.nan_to_num(service / jnp.append(known, survived)[:, None])
        highest = annual[0, 0].max()
        floor = jnp.minimum(5e-7, jnp.minimum(self.tree.highest_pf / 10, highest / 100))
        rough = jnp.where(annual > floor, 5, jnp.where(annual > floor / 100, 20, np.inf))
        rough = rough.at[0, 0].set(jnp.where(annual[0, 0] >= highest / 1000, 2, 8))
        tests = jnp.where(failed > 1e-6 * known, 3, 20), jnp.where(survived > 1e-4 * known, 3, 20)
        return jnp.hstack([1.5, *tests, rough.ravel(), np.inf]).astype(means.dtype)

    def actions(self, found: Branches) -> Actions:
        return self.tree.best_action(found.stopped), self.tree.best_action(found.survived)

    def costs(self, means: Array, actions: Actions) -> Float[Array, "options+1"]:
        """Of each option, and then of foresight."""
        found = self.tree.branches(means)
        return jnp.append(self.tree.expected_costs(found, actions).sum(axis=0), found.foreseen)

    def annual(self, means: Array, actions: Actions) -> Float[Array, "options years"]:
        found = self.tree.branches(means)
        tested = found.survived.under(actions[1]).annual_pf
        return jnp.vstack([found.untested.annual_pf[:, 0], tested.reshape(-1, tested.shape[-1])])

    def achieved(self, totals: Totals) -> Array:
        tolerances, actions = (
            self.tolerances(totals.means),
            self.actions(self.tree.branches(totals.means)),
        )
        errors = totals.error(lambda means: self.costs(means, actions))
        of_costs = jnp.nan_to_num(errors / self.costs(totals.means, actions))[:-1].max()
        own = jnp.where((tolerances <= 5) & (totals.effective > 0), totals.effective, np.inf)
        return jnp.maximum(of_costs, jnp.max(own**-0.5 / tolerances))


class _Figures(NamedTuple):
    options: dict[str, Array]
    """The numbers of `Option`, each for all options."""
    actions: Actions
    best: Int[Array, ""]
    foresight: Float[Array, "2"]
    """Its value, and the error of that."""
    status: Int[Array, ""]


def _status(tree: Tree, answer: Answer) -> Int[Array, ""]:
    means, effective = answer.totals.means, answer.totals.effective
    in_service = tree.split(effective)[3][0, 0].max()
    is_thin = jnp.minimum(effective[0], in_service) < FEWEST_EFFECTIVE
    return first_status(
        (effective[0] == 0, Status.IMPOSSIBLE_EVIDENCE),
        ((means[:-1, 1] > 0.003 * means[:-1, 0]).any(), Status.NOT_A_NUMBER),
        (in_service == 0, Status.NO_FAILURE),
        (answer.disagrees | is_thin, Status.UNSTABLE),
    )


@kernel(quick=True)
def _figures(reading: Reading, answer: Answer) -> _Figures:
    tree, means, (fixed, totals) = (
        reading.tree,
        answer.totals.means,
        frozen((reading, answer.totals)),
    )
    actions = reading.actions(found := tree.branches(means))
    parts, costs = tree.expected_costs(found, actions), reading.costs(means, actions)
    replicates = totals.replicates(lambda means: fixed.costs(means, actions))
    annual = reading.annual(means, actions)
    annual_cov = totals.error(lambda means: fixed.annual(means, actions)) / frozen(annual)

    def by_option(untested: float, tested: Array) -> Array:
        tests = jnp.broadcast_to(tested, found.failed.shape).ravel()
        return jnp.append(jnp.full(len(tree.structures), untested), tests)

    if_stopped = found.stopped.under(actions[0]).annual_pf.max(axis=-1)
    worst = jnp.maximum(annual.max(axis=1), by_option(0.0, if_stopped))
    allowed = worst <= tree.highest_pf
    best = jnp.argmin(jnp.where(allowed.any(), jnp.where(allowed, costs[:-1], np.inf), worst))
    error, value_error, gap_error = (
        jnp.linalg.norm(replicates - x, axis=0)
        for x in (0, replicates[:, :1], replicates[:, best, None])
    )
    tied = abs(costs - costs[best]) <= student_quantile(totals.groups - 1.0) * gap_error
    is_new = np.array(tree.structures) < 0
    is_shown = jnp.append(is_new, jnp.asarray(is_new)[actions[1]])[:, None] | (
        annual_cov < _ROUGHEST
    )
    worst = jnp.where(worst > 0, worst, frozen(worst))
    errors = {
        "cost_error": error[:-1],
        "value_error": value_error[:-1],
        "annual_cov": jnp.where(annual_cov < _ROUGHEST, annual_cov, np.nan),
    }
    options = (
        dict(zip(_PARTS, parts, strict=True))
        | not_differentiable(errors, costs[0])
        | {
            "stopped": by_option(0.0, found.stopped.probability),
            "test_pf": by_option(0.0, found.failed),
            "survived": by_option(1.0, found.survived.probability),
            "cost": costs[:-1],
            "value": costs[0] - costs[:-1],
            "annual_pf": jnp.where(is_shown, annual, np.nan),
            "lowest_beta": beta_of(jnp.log(worst) - jnp.log1p(-worst)),
            "meets_target": allowed,
            "tied": tied[:-1] & allowed & (jnp.arange(len(allowed)) != best),
        }
    )
    foresight = not_differentiable(jnp.stack([costs[0] - costs[-1], value_error[-1]]), costs[0])
    return _Figures(options, actions, best, foresight, _status(fixed.tree, frozen(answer)))


def _labels(choices: Choices, actions: Actions) -> list[dict[str, PyTree]]:
    """What each option is. In a batch, what is done after a test may differ, and is None."""
    loads, criteria, names = choices

    def name(place: Array) -> str | None:
        return None if is_traced(place) else names[int(place)]

    blank = dict.fromkeys(
        ("load", "monitoring", "threshold", "permissible_pf", "action_if_stopped")
    )
    labels = [blank | {"action": each} for each in names]
    for level, place in np.ndindex(actions[1].shape):
        labels.append(
            blank | {"load": float(loads[level]), "action": name(actions[1][level, place])}
        )
        if place:
            system, threshold, permissible = criteria[place - 1]
            labels[-1] |= {
                "monitoring": system.name,
                "threshold": _plain(threshold),
                "permissible_pf": permissible and float(permissible),
                "action_if_stopped": name(actions[0][place]),
            }
    return labels


def _plain(value: ArrayLike) -> PyTree:
    return value if is_traced(value) else plain(value)


def decision_of(
    reading: Reading,
    answer: Answer,
    problem: Problem,
    choices: Choices,
    goal: Goal,
    key: random.Key,
    stated: Mapping[str, PyTree],
) -> Decision:
    """A direct call raises if it cannot be trusted. A traced one is NaN then."""
    figures = _figures(reading, answer)
    is_unresolved = precision.is_unresolved(problem, 0.0)
    status = choose(is_unresolved, np.int32(Status.PRECISION), figures.status)
    is_direct = not is_traced(status)
    if is_direct and status == Status.IMPOSSIBLE_EVIDENCE and problem.evidence:
        raise ReliabilityError(blame(frozen(problem), key))
    if is_direct and status:
        raise ReliabilityError(_REFUSALS[Status(int(status))])
    is_sound = status == 0

    def trusted(column: Array) -> Array:
        return column & is_sound if column.dtype == bool else column * choose(is_sound, 1, np.nan)

    columns, foresight = jax.tree.map(trusted, (figures.options, figures.foresight))
    labels = _labels(choices, figures.actions)

    def option(place: ArrayLike, label: Mapping[str, PyTree]) -> Option:
        return Option(**label, **{name: _plain(x[place]) for name, x in columns.items()})

    options = tuple(option(*each) for each in enumerate(labels))
    if is_direct:
        best = options[figures.best]
    else:
        loads = jnp.array([np.nan if x["load"] is None else x["load"] for x in labels])
        best = option(figures.best, dict.fromkeys(labels[0]) | {"load": loads[figures.best]})
    decision = Decision(
        options=options,
        best=best,
        cost_without_test=options[0].cost,
        perfect_information=_plain(foresight[0]),
        perfect_information_error=_plain(foresight[1]),
        evaluations=int(frozen(answer.evaluations)) if is_direct else answer.evaluations,  # type: ignore[arg-type]
        **stated,
    )
    if is_direct:
        _caution(decision, goal)
    return decision


def _caution(decision: Decision, goal: Goal) -> None:
    if not decision.converged:
        lowest = float(frozen(decision.best.lowest_beta))
        raise ReliabilityError(
            f"No option keeps a beta of {decision.target_beta:g} for the remaining life. The "
            f"nearest is to {decision.best}, with {lowest:.2f}. Add heavier "
            "loads, or an action that strengthens or replaces the structure.",
            decision,
        )
    pairs = np.array(frozen([(each.cost_error, each.cost) for each in decision.options]))
    reached = np.max(pairs[:, 0] / np.where(pairs[:, 1] > 0, pairs[:, 1], np.inf))
    if goal.cov is not None and reached > goal.cov:
        warn(
            f"Sampling stopped at its cap with a CoV of {reached:.2%} on some costs, short of "
            f"the {goal.cov:.2%} asked for. The errors hold. Raise samples to narrow them."
        )
