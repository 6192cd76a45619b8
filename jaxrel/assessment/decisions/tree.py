"""The decision tree: from the probabilities of events to the expected cost of each option.

An option is a test under a (load, stop criterion), where the first criterion is none, or else
no test and an action. After a test that is stopped or survived, the best action is taken.
"""

from typing import NamedTuple

import numpy as np

from jaxrel.assessment.decisions.terms import Costs
from jaxrel.probability.arrays import Array

_NEVER = 1e-12
"""A branch as unlikely as this is the rounding of a difference."""


class Branch(NamedTuple):
    """An outcome after which the structure stands. All but the first are by action first."""

    probability: Array
    action_cost: Array
    service_risk: Array
    annual_pf: Array
    """Given the outcome, with the years last."""

    def under(self, action: Array) -> "Branch":
        cost, risk = (np.take_along_axis(x, action[None], 0)[0] for x in self[1:3])
        annual = np.take_along_axis(self.annual_pf, action[None, ..., None], 0)[0]
        return Branch(self.probability, cost, risk, annual)


class Branches(NamedTuple):
    untested: Branch
    stopped: Branch
    """By criterion."""
    survived: Branch
    """By (load, criterion)."""
    failed: Array
    foreseen: float


class Tree(NamedTuple):
    costs: Costs
    failure_costs: Array
    """By year."""
    monitoring_costs: Array
    """By criterion."""
    action_costs: Array
    """The first action is to carry on."""
    structures: Array
    """For each action the structure that it leaves, or -1 for a new one."""
    loads: int
    counts_once: bool
    highest_pf: float
    """That a year may have."""

    def split(self, rows: Array) -> list[Array]:
        """What is known, failing and surviving by load, service, and the foreseen cost."""
        known, failed, survived, service, foreseen = np.split(
            rows, [1, 1 + self.loads, 1 + 2 * self.loads, len(rows) - 1]
        )
        shape = -1, self.loads + 1, len(self.failure_costs), *rows.shape[1:]
        return [known[0], failed, survived, service.reshape(shape), foreseen[0]]

    def _branch(self, probability: Array, failing: Array) -> Branch:
        """``failing`` is by structure first and by year last."""
        probability = np.where(probability > _NEVER, probability, 0)
        failing = np.concatenate([np.maximum(failing, 0), 0 * failing[:1]])[self.structures]
        failing = failing * (probability > 0)[..., None]
        standing = probability[..., None] - self.counts_once * (failing.cumsum(axis=-1) - failing)
        annual = np.where(failing > 0, failing / np.maximum(standing, failing), 0)
        action_cost = np.multiply.outer(self.action_costs, probability)
        return Branch(probability, action_cost, failing @ self.failure_costs, annual)

    def branches(self, means: Array) -> Branches:
        known, failed, survived, service, foreseen = self.split(
            np.delete(means, 1, 1) / means[0, 0]
        )
        service = np.swapaxes(service, 2, 3)
        return Branches(
            self._branch(known[:1], service[:, 0, :1]),
            self._branch(known[0] - known, service[:, 0, :1] - service[:, 0]),
            self._branch(survived, service[:, 1:]),
            failed,
            foreseen[0],
        )

    def best_action(self, branch: Branch) -> Array:
        """The cheapest that keeps the target, or else the safest."""
        worst = branch.annual_pf.max(axis=-1)
        allowed = worst <= np.maximum(self.highest_pf, worst.min(axis=0))
        return np.argmin(
            np.where(allowed, branch.action_cost + branch.service_risk, np.inf), axis=0
        )

    def expected_costs(self, found: Branches, actions: tuple[Array, Array]) -> Array:
        """By (kind, option). The kinds: test, monitoring, test risk, service risk, action."""
        stopped, survived = found.stopped.under(actions[0]), found.survived.under(actions[1])
        tested = np.broadcast_arrays(
            self.costs.test,
            self.monitoring_costs,
            self.costs.test_failure * found.failed,
            stopped.service_risk + survived.service_risk,
            stopped.action_cost + survived.action_cost,
        )
        untested = np.zeros((5, len(self.action_costs)))
        untested[3:] = found.untested.service_risk[:, 0], found.untested.action_cost[:, 0]
        return np.concatenate([untested, np.reshape(tested, (5, -1))], axis=1)
