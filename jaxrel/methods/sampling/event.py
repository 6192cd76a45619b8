"""What every sampler measures: the evidence, alone or together with failure or with safety."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxrel.methods.devices import kernel
from jaxrel.methods.problem import Margins, Problem, opposite
from jaxrel.methods.sampling import random
from jaxrel.methods.systems.rules import system_margin
from jaxrel.probability.arrays import as_array, float_type
from jaxrel.probability.node import Node
from jaxrel.probability.special.elementary import log

FAILURE, SAFETY, EITHER = map(as_array, np.arange(3, dtype=np.int32))
"""The sides of the limit state that an event may ask for."""
SYSTEM = as_array(np.int32(-1))


class Event(Node):
    """The evidence holds, and the structure is on one side of its limit state.

    Which event of a problem is meant is data, so that all of them share their kernels.
    """

    problem: Problem
    side: Int[Array, ""]
    component: Int[Array, ""]
    """The one component that stands for the structure, or SYSTEM."""
    heeded: Bool[Array, "n"]
    """Which pieces of evidence count."""
    scales: Margins | None
    """The typical size of each margin, once `scaled` has found it."""

    def on(self, side: Array) -> "Event":
        return dataclasses.replace(self, side=side)

    def only(self, component: ArrayLike) -> "Event":
        return dataclasses.replace(self, component=as_array(component))

    def heeding(self, heeded: ArrayLike) -> "Event":
        return dataclasses.replace(self, heeded=as_array(heeded))

    def margins(self, u: Float[Array | np.ndarray, "dim n"]) -> tuple[Array, Array, Array]:
        """The margins of failure, of the evidence and of each component. NaN stays NaN."""
        return _margins(self, u)

    def structure(self, components: Float[Array, "limits n"]) -> Float[Array, "n"]:
        """The margin of failure."""
        failure = system_margin(self.problem.rule, components)
        if len(components) == 1:
            return failure
        return jnp.where(self.component == SYSTEM, failure, components[self.component])

    def sided(self, failure: Float[Array, "n"]) -> Float[Array, "n"]:
        """The margin of this event's side."""
        own = jnp.where(self.side == FAILURE, failure, opposite(failure))
        return jnp.where(self.side == EITHER, -np.inf, own)

    def margin(self, u: Float[Array, "dim n"]) -> Float[Array, "n"]:
        """At most zero in the event. NaN counts as within it, so that its extent gets measured."""
        failure, evidence, _ = self.margins(u)
        own, evidence = (jnp.where(jnp.isnan(x), 0, x) for x in (self.sided(failure), evidence))
        return jnp.where(own > evidence, own, evidence)


def event_of(problem: Problem, side: Array = FAILURE) -> Event:
    return Event(problem, side, SYSTEM, as_array(np.ones(len(problem.evidence), bool)), None)


@kernel()
def _margins(event: Event, u: Float[Array, "dim n"]) -> tuple[Array, Array, Array]:
    return combined(event, event.problem.at_columns(u))


def combined(event: Event, margins: Margins) -> tuple[Array, Array, Array]:
    """`Event.margins`, from those of the problem."""
    if event.scales is not None:
        margins = jax.tree.map(lambda x, scale: x / scale[:, None], margins, event.scales)
    failure = event.structure(margins[0])
    evidence = jnp.full_like(failure, -np.inf)
    for index, conditions in enumerate(margins[1]):
        worst = jnp.where(jnp.isnan(conditions).any(axis=0), np.nan, conditions.max(axis=0))
        evidence = jnp.maximum(evidence, jnp.where(event.heeded[index], worst, -np.inf))
    return failure, evidence, margins[0]


def classify(failure: Float[Array, "n"], evidence: Float[Array, "n"]) -> tuple[Array, Array, Array]:
    """Whether each point fails, is safe, and is undefined, with the evidence. NaN is never safe."""
    possible = ~(evidence > 0)
    undefined = ((failure != failure) & possible) | (evidence != evidence)
    return ~(failure > 0) & possible, (failure > 0) & (evidence <= 0), undefined


def survey_size(problem: Problem) -> int:
    return 256 if problem.is_external else 2048


def scaled(event: Event, key: random.Key) -> tuple[Event, Float[Array, ""]]:
    """The event with margins of a typical size of one, and the share of a crude sample in it.

    One threshold on the least or the largest of such margins asks the same fraction of the way to
    failure of each, so that no part of a system is lost for its units.
    """
    scales, share = _survey(dataclasses.replace(event, scales=None), key)
    return dataclasses.replace(event, scales=scales), share


@kernel(quick=True)
def _survey(event: Event, key: random.Key) -> tuple[Margins, Array]:
    problem = event.problem
    margins = problem.at_columns(random.normals(key, (problem.dimension, survey_size(problem))))
    holds = ~(event.sided(event.structure(margins[0])) > 0)
    for index, conditions in enumerate(margins[1]):
        holds &= ~((conditions > 0).any(axis=0) & event.heeded[index])
    return jax.tree.map(typical_size, margins), holds.mean(dtype=float_type())


def typical_size(margins: Float[Array, "limits n"]) -> Float[Array, "limits"]:
    """The geometric mean, which neither a heavy tail nor a plateau upsets."""
    usable = jnp.isfinite(margins) & (abs(margins) > 1e-29)
    logs = log(jnp.where(usable, abs(margins), 1))
    return jnp.exp(logs.sum(axis=1) / jnp.maximum(usable.sum(axis=1), 1))
