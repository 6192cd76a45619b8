"""The decision tree: from the probabilities of events to the expected cost of each option.

An option is a test under a (load, stop criterion), where the first criterion is none, or else
no test and an action. After a test that is stopped or survived, the best action is taken.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.probability.arrays import frozen, product
from jaxrel.probability.node import Node, static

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
        cost, risk = (jnp.take_along_axis(x, action[None], 0)[0] for x in self[1:3])
        annual = jnp.take_along_axis(self.annual_pf, action[None, ..., None], 0)[0]
        return Branch(self.probability, cost, risk, annual)


class Branches(NamedTuple):
    untested: Branch
    stopped: Branch
    """By criterion."""
    survived: Branch
    """By (load, criterion)."""
    failed: Array
    foreseen: Array


class Tree(Node):
    """Every method but `split` is for use within a kernel."""

    test_costs: Array
    """Of a test, and of a failure in it."""
    failure_costs: Array
    """By year."""
    monitoring_costs: Array
    """By criterion."""
    action_costs: Array
    """The first action is to carry on."""
    highest_pf: Array
    """That a year may have."""
    structures: tuple[int, ...] = static()
    """For each action the structure that it leaves, or -1 for a new one."""
    loads: int = static()
    counts_once: bool = static()

    def split(self, rows: Array) -> list[Array]:
        """What is known, failing and surviving by load, service, and the foreseen cost."""
        tests, service = rows[1 : 1 + 2 * self.loads], rows[1 + 2 * self.loads : -1]
        shape = -1, self.loads + 1, len(self.failure_costs), *rows.shape[1:]
        return [rows[0], tests[: self.loads], tests[self.loads :], service.reshape(shape), rows[-1]]

    def _branch(self, probability: Array, failing: Array) -> Branch:
        """``failing`` is by structure first and by year last."""
        probability = jnp.where(probability > _NEVER, probability, 0)
        failing = jnp.concatenate([jnp.where(failing > 0, failing, 0), 0 * failing[:1]])
        failing = failing[np.array(self.structures)]
        failing = failing * (probability > 0)[..., None]
        standing = probability[..., None] - self.counts_once * (failing.cumsum(axis=-1) - failing)
        annual = failing / jnp.where(failing > 0, jnp.maximum(standing, failing), 1)
        action_cost = jnp.tensordot(self.action_costs, probability, 0)
        return Branch(probability, action_cost, product(failing, self.failure_costs), annual)

    def branches(self, means: Array) -> Branches:
        known, failed, survived, service, foreseen = self.split(
            jnp.delete(means, 1, 1) / means[0, 0]
        )
        service = jnp.swapaxes(service, 2, 3)
        return Branches(
            self._branch(known[:1], service[:, 0, :1]),
            self._branch(known[0] - known, service[:, 0, :1] - service[:, 0]),
            self._branch(survived, service[:, 1:]),
            failed,
            foreseen[0],
        )

    def best_action(self, branch: Branch) -> Array:
        """The cheapest that keeps the target, or else the safest."""
        worst = frozen(branch.annual_pf).max(axis=-1)
        allowed = worst <= jnp.maximum(self.highest_pf, worst.min(axis=0))
        return jnp.argmin(
            jnp.where(allowed, branch.action_cost + branch.service_risk, jnp.inf), axis=0
        )

    def expected_costs(self, found: Branches, actions: tuple[Array, Array]) -> Array:
        """By (kind, option). The kinds: test, monitoring, test risk, service risk, action."""
        stopped, survived = found.stopped.under(actions[0]), found.survived.under(actions[1])
        tested = jnp.broadcast_arrays(
            self.test_costs[0],
            self.monitoring_costs,
            self.test_costs[1] * found.failed,
            stopped.service_risk + survived.service_risk,
            stopped.action_cost + survived.action_cost,
        )
        untested = jnp.stack([found.untested.service_risk[:, 0], found.untested.action_cost[:, 0]])
        return jnp.hstack([jnp.pad(untested, ((3, 0), (0, 0))), jnp.stack(tested).reshape(5, -1)])
