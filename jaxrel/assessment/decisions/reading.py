"""What a decision asks of a run of sampling, and the options that the run then shows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.assessment.decisions.events import Prospects
from jaxrel.assessment.decisions.outcome import Decision, Option
from jaxrel.assessment.decisions.terms import Monitoring
from jaxrel.assessment.decisions.tree import Branch, Branches, Tree
from jaxrel.errors import ReliabilityError
from jaxrel.methods import precision
from jaxrel.methods.result import warn
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.advice import blame
from jaxrel.methods.sampling.estimate import Goal
from jaxrel.methods.sampling.family import Totals
from jaxrel.methods.sampling.many_events import FEWEST_EFFECTIVE, Answer, Question
from jaxrel.methods.sampling.odds import beta_of, student_quantile
from jaxrel.probability.arrays import Array

_PARTS = ("test_cost", "monitoring_cost", "test_risk", "service_risk", "action_cost")
_ROUGHEST = 0.35


class Criterion(NamedTuple):
    system: Monitoring
    threshold: float
    permissible_pf: float | None


class Reading(NamedTuple):
    tree: Tree
    prospects: Prospects
    loads: Array
    criteria: Sequence[Criterion]
    actions: Sequence[str]

    def question(self) -> Question:
        rows = np.arange(self.prospects.count)
        known, failed, survived, service, _ = self.tree.split(rows)
        some = np.unique(np.linspace(0, len(self.loads), 4)[:-1].round().astype(int))
        chosen = [known, failed[0], survived[-1], *service[:, 0], *service[0, some[1:]]]
        chosen += [service[0, 0, 0], service[0, some[-1], 0]]
        leads = [np.isin(rows, each) for each in chosen]
        return Question(self.prospects, leads, self._tolerances, self._achieved)

    def _tolerances(self, means: Array) -> Array:
        """Only what costs something, or might miss a target, needs to be known well."""
        known, failed, survived, service, _ = self.tree.split(means[:, 0])
        annual = np.nan_to_num(service / np.append(known, survived)[:, None])
        floor = min(5e-7, self.tree.highest_pf / 10, annual[0, 0].max() / 100)
        rough = np.select([annual > floor, annual > floor / 100], [5, 20], np.inf)
        rough[0, 0] = np.where(annual[0, 0] >= annual[0, 0].max() / 1000, 2, 8)
        tests = np.where(failed > 1e-6 * known, 3, 20), np.where(survived > 1e-4 * known, 3, 20)
        return np.concatenate([[1.5], *tests, rough.ravel(), [np.inf]])

    def _actions(self, found: Branches) -> tuple[Array, Array]:
        return self.tree.best_action(found.stopped), self.tree.best_action(found.survived)

    def _costs(self, totals: Totals) -> tuple[Array, Array]:
        """Of each option and then of foresight, and their replicates."""
        actions = self._actions(self.tree.branches(totals.means))

        def costs(means: Array) -> Array:
            found = self.tree.branches(means)
            return np.append(self.tree.expected_costs(found, actions).sum(axis=0), found.foreseen)

        return costs(totals.means), totals.replicates(costs)

    def _cost_cov(self, totals: Totals) -> float:
        costs, replicates = self._costs(totals)
        return float(np.max(np.nan_to_num(np.linalg.norm(replicates, axis=0) / costs)[:-1]))

    def _achieved(self, totals: Totals) -> float:
        tolerances = self._tolerances(totals.means)
        own = np.where((tolerances <= 5) & (totals.effective > 0), totals.effective, np.inf)
        return max(self._cost_cov(totals), np.max(own**-0.5 / tolerances))

    def _require_trust(self, answer: Answer, key: random.Key) -> None:
        totals, problem = answer.totals, self.prospects.structures[0].problem
        if not totals.effective[0]:
            past = "The years so far cannot have been survived. Check the limit state's sign."
            raise ReliabilityError(blame(problem, key) if problem.evidence else past)
        if np.any(totals.means[:-1, 1] > 0.003 * totals.means[:-1, 0]):
            raise ReliabilityError(
                "The limit state, the test, the evidence or a reading is NaN at enough samples to "
                "matter. Look for the root or logarithm of a negative number."
            )
        if precision.is_unresolved(problem, 0.0):
            raise ReliabilityError(precision.ADVICE)
        in_service = self.tree.split(totals.effective)[3][0, 0].max()
        if not in_service:
            raise ReliabilityError(
                "No failure in service was found in the remaining years, so a test has nothing to "
                "gain. Check that annual names the loads that are drawn anew each year."
            )
        if answer.disagrees or min(totals.effective[0], in_service) < FEWEST_EFFECTIVE:
            raise ReliabilityError(
                "The estimate rests on too few samples, or independent pilot runs disagree with "
                "it. Raise samples, or split the limit state into a system of simpler ones."
            )

    def _annual(self, means: Array, actions: tuple[Array, Array]) -> Array:
        found = self.tree.branches(means)
        tested = found.survived.under(actions[1]).annual_pf
        return np.concatenate([found.untested.annual_pf[:, 0], np.concatenate(tested)])

    def _choices(self, found: Branches, actions: tuple[Array, Array]) -> list[dict[str, Any]]:
        """What each option is, and how its test turns out."""
        untested = dict.fromkeys(("load", "monitoring", "threshold", "permissible_pf"))
        untested |= {"action_if_stopped": None, "stopped": 0.0, "test_pf": 0.0, "survived": 1.0}
        choices = [untested | {"action": name} for name in self.actions]
        for (level, place), failed in np.ndenumerate(found.failed):
            choices.append(
                untested
                | {
                    "load": float(self.loads[level]),
                    "action": self.actions[actions[1][level, place]],
                    "stopped": float(found.stopped.probability[place]),
                    "test_pf": float(failed),
                    "survived": float(found.survived.probability[level, place]),
                }
            )
            if place:
                system, threshold, permissible = self.criteria[place - 1]
                choices[-1] |= {
                    "monitoring": system.name,
                    "threshold": float(threshold),
                    "permissible_pf": permissible and float(permissible),
                    "action_if_stopped": self.actions[actions[0][place]],
                }
        return choices

    def decision(self, answer: Answer, goal: Goal, key: random.Key, **stated: Any) -> Decision:
        self._require_trust(answer, key)
        totals, tree = answer.totals, self.tree
        actions = self._actions(found := tree.branches(totals.means))
        parts, (costs, replicates) = tree.expected_costs(found, actions), self._costs(totals)
        annual = self._annual(totals.means, actions)
        annual_cov = totals.error(lambda means: self._annual(means, actions)) / annual
        worst = np.maximum(annual.max(axis=1), _if_stopped(found.stopped.under(actions[0]), found))
        allowed = worst <= tree.highest_pf
        best = int(np.argmin(np.where(allowed, costs[:-1], np.inf) if allowed.any() else worst))
        error, value_error, gap_error = (
            np.linalg.norm(replicates - x, axis=0)
            for x in (0, replicates[:, :1], replicates[:, [best]])
        )
        tied = abs(costs - costs[best]) <= student_quantile(len(replicates) - 1) * gap_error
        beta, options = beta_of(np.log(worst) - np.log1p(-worst)), []
        for at, choice in enumerate(self._choices(found, actions)):
            is_new = tree.structures[self.actions.index(choice["action"])] < 0
            choice.update(zip(_PARTS, map(float, parts[:, at]), strict=True))
            options.append(
                Option(
                    **choice,
                    cost=float(costs[at]),
                    cost_error=float(error[at]),
                    value=float(costs[0] - costs[at]),
                    value_error=float(value_error[at]),
                    annual_pf=np.where(is_new | (annual_cov[at] < _ROUGHEST), annual[at], np.nan),
                    annual_cov=np.where(annual_cov[at] < _ROUGHEST, annual_cov[at], np.nan),
                    lowest_beta=float(beta[at]),
                    meets_target=bool(allowed[at]),
                    tied=bool(tied[at] and allowed[at] and at != best),
                )
            )
        decision = Decision(
            options=tuple(options),
            best=options[best],
            cost_without_test=options[0].cost,
            perfect_information=float(costs[0] - costs[-1]),
            perfect_information_error=float(value_error[-1]),
            evaluations=answer.evaluations,
            **stated,
        )
        if not decision.converged:
            raise ReliabilityError(
                f"No option keeps a beta of {decision.target_beta:g} for the remaining life. The "
                f"nearest is to {decision.best}, with {decision.best.lowest_beta:.2f}. Add heavier "
                "loads, or an action that strengthens or replaces the structure.",
                decision,
            )
        if goal.cov is not None and (reached := self._cost_cov(totals)) > goal.cov:
            warn(
                f"Sampling stopped at its cap with a CoV of {reached:.2%} on some costs, short of "
                f"the {goal.cov:.2%} asked for. The errors hold. Raise samples to narrow them."
            )
        return decision


def _if_stopped(stopped: Branch, found: Branches) -> Array:
    """By option, the highest annual pf after a stop."""
    tested = np.broadcast_to(stopped.annual_pf.max(axis=-1), found.failed.shape)
    return np.append(np.zeros(len(found.untested.annual_pf)), tested)
