"""A model, its limit states and its evidence as functions of ``u``: what every method takes."""

from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp

from jaxrel.methods.systems import Gate
from jaxrel.probability.arrays import Array
from jaxrel.probability.blocks import size_of, split
from jaxrel.probability.functions import Function, Shape
from jaxrel.probability.transform import Transform


class Evidence(eqx.Module):
    """Something observed. Made by ``survived``, ``failed`` or ``measured``."""

    function: Any
    name: str | None = eqx.field(static=True)

    @property
    def _is_measurement(self) -> bool:
        """A measurement is an event too, given one more standard normal of its own."""
        return False

    def _check(self, shape: Shape, place: str) -> None:
        """Refuse a function whose result does not suit this evidence."""

    @abstractmethod
    def _margins(self, value: Array, auxiliary: Array) -> Array:
        """A vector that is at most zero throughout exactly where the evidence holds."""


def opposite(margin: Array) -> Array:
    """A margin that is at most zero exactly where this one is above zero."""
    return jnp.where(margin == 0, 1e-30, 0) - margin


class Problem(eqx.Module):
    """Every method is for one point ``u``. Every leaf is an array."""

    transform: Transform
    limit_states: Mapping[str, Function]
    rule: Gate = eqx.field(static=True)
    evidence: tuple[Evidence, ...]

    @property
    def dimension(self) -> int:
        return self.transform.dimension + sum(item._is_measurement for item in self.evidence)

    @property
    def component_count(self) -> int:
        return sum(size_of(function.shape) for function in self.limit_states.values())

    @property
    def is_external(self) -> bool:
        """Whether a function runs outside JAX, so that each evaluation is dear."""
        functions = [*self.limit_states.values(), *(item.function for item in self.evidence)]
        return any(getattr(function.program, "is_external", False) for function in functions)

    def components(self, u: Array) -> Array:
        """The margin of every component, as one vector. ``rule`` says how they combine."""
        return self.margins(u)[0]

    def margins(self, u: Array) -> tuple[Array, tuple[Array, ...]]:
        """The components, and for each piece of evidence a vector that must be at most zero."""
        place = self.transform.dimension
        values = self.transform(u[:place])
        conditions = []
        for item in self.evidence:
            auxiliary = u[place] if item._is_measurement else None
            conditions.append(item._margins(item.function(values), auxiliary))
            place += item._is_measurement
        parts = [jnp.ravel(function(values)) for function in self.limit_states.values()]
        return jnp.concatenate(parts), tuple(conditions)

    def by_component(self, **vectors: Array) -> Mapping[str, dict[str, Array]] | None:
        """Vectors over the components as ``{component: {key: value}}``; None if there is one."""
        if self.component_count == 1:
            return None
        shapes = tuple(function.shape for function in self.limit_states.values())
        parts = {key: split(vector, shapes) for key, vector in vectors.items()}
        return OrderedDict(
            (name, {key: parts[key][index] for key in parts})
            for index, name in enumerate(self.limit_states)
        )


def describe(item: Evidence, index: int) -> str:
    """How messages refer to a piece of evidence."""
    kind = type(item).__name__.lower()
    return (
        f"evidence {index + 1} ({kind}: {item.name})"
        if item.name
        else f"evidence {index + 1} ({kind})"
    )
