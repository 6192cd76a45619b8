"""The two events that every sampler measures, and a first look at them.

Failure and safety are each taken together with the evidence. Their probabilities A and B
give ``pf = A / (A + B)``. A *side* is one of the two, and holds where its margin is <= 0.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.methods.devices import kernel
from jaxrel.methods.problem import Problem, opposite
from jaxrel.methods.sampling import random
from jaxrel.methods.systems.rules import system_margin
from jaxrel.probability.arrays import Array, namespace
from jaxrel.probability.elementary import plain_log
from jaxrel.probability.node import Node

FAILURE, SAFETY, EITHER = 0, 1, 2
SYSTEM = -1


class Events(Node):
    """A problem whose margins are scaled to a typical size of one.

    Then one threshold on their minimum or maximum asks the same fraction of the way to
    failure of each, and no part of a system is lost on the way for its units.
    """

    problem: Problem
    scales: tuple[Array, tuple[Array, ...]]
    component: Array
    """The one component that stands for failure, or SYSTEM."""
    heeded: Array
    """Which pieces of evidence count."""

    def margins(self, u: Array) -> tuple[Array, Array, Array]:
        """The margins of failure, of the evidence and of each component."""
        return self.combine(*self.problem.at_columns(u))

    def combine(self, components: Array, conditions: Any) -> tuple[Array, Array, Array]:
        xp = namespace(components, self.scales, self.component)
        components = components / self.scales[0][:, None]
        failure = system_margin(self.problem.rule, components)
        if len(components) > 1:
            failure = xp.where(self.component == SYSTEM, failure, components[self.component])
        evidence = xp.full_like(failure, -np.inf)
        for index, (margins, scale) in enumerate(zip(conditions, self.scales[1], strict=True)):
            worst = xp.max(margins / scale[:, None], axis=0)
            worst = xp.where(xp.isnan(margins).any(axis=0), np.nan, worst)
            evidence = xp.maximum(evidence, xp.where(self.heeded[index], worst, -np.inf))
        return failure, evidence, components

    def margin(self, u: Array, side: Array) -> Array:
        """The margin of one side. NaN counts as within it, so that its extent gets measured."""
        failure, evidence, _ = self.margins(u)
        xp = namespace(failure, side)
        own = xp.where(side == FAILURE, failure, opposite(failure))
        own = xp.where(side == EITHER, -np.inf, own)
        return xp.maximum(*(xp.where(xp.isnan(x), 0, x) for x in (own, evidence)))

    def only(self, component: int) -> "Events":
        return Events(self.problem, self.scales, np.int32(component), self.heeded)

    def heeding(self, heeded: Array) -> "Events":
        return Events(self.problem, self.scales, self.component, heeded)


def classify(failure: Array, evidence: Array) -> Array:
    """Rows that say if a point fails, is safe, or is undefined. NaN is never safe."""
    xp, possible = namespace(failure, evidence), ~(evidence > 0)
    undefined = (xp.isnan(failure) & possible) | xp.isnan(evidence)
    return xp.stack([~(failure > 0) & possible, (failure > 0) & (evidence <= 0), undefined])


def unscaled(problem: Problem) -> Events:
    """For a method that needs only the signs of the margins."""
    ones = np.ones(1)
    scales = (ones, (ones,) * len(problem.evidence))
    return Events(problem, scales, np.int32(SYSTEM), np.ones(len(problem.evidence), bool))


class Survey(NamedTuple):
    """What a small crude sample shows."""

    events: Events
    hits: Array
    """How many points fail, are safe, and are undefined."""
    size: int

    @property
    def rarer_side(self) -> Array:
        return namespace(self.hits).asarray(self.hits[SAFETY] < self.hits[FAILURE], np.int32)


def survey(events: Events, key: random.Key) -> Survey:
    size = 256 if events.problem.is_external else 2048
    scales, hits = _survey(events, key, size=size, compiled=False)
    return Survey(Events(events.problem, scales, events.component, events.heeded), hits, size)


@kernel("size")
def _survey(events: Events, key: random.Key, size: int) -> tuple[Any, Array]:
    u = random.normals(key, (events.problem.dimension, size))
    margins = events.problem.at_columns(u)
    hits = classify(*events.combine(*margins)[:2]).sum(axis=1)
    return jax.tree.map(_typical_size, margins), hits


def _typical_size(margins: Array) -> Array:
    """The geometric mean, which neither a heavy tail nor a plateau upsets."""
    xp = namespace(margins)
    usable = xp.isfinite(margins) & (abs(margins) > 1e-29)
    logs = plain_log(xp.where(usable, abs(margins), 1))
    return xp.exp(logs.sum(axis=1) / xp.maximum(usable.sum(axis=1), 1))
