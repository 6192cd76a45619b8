"""A model, its limit states and its evidence as functions of ``u``: what every method takes."""

import dataclasses
from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp

from jaxrel.errors import InputError
from jaxrel.methods.systems import Gate, System, failure_rule
from jaxrel.probability.arrays import Array
from jaxrel.probability.blocks import size_of, split
from jaxrel.probability.functions import Function, Shape, bind
from jaxrel.probability.model import BoundModel, Model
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


class Statement(eqx.Module):
    """A problem in the user's own parameters, which sensitivities are taken to."""

    model: BoundModel
    limit_states: Mapping[str, Function]
    rule: Gate = eqx.field(static=True)
    evidence: tuple[Evidence, ...]

    def problem(self, nudges: Any = None) -> Problem:
        functions = [*self.limit_states.values(), *(item.function for item in self.evidence)]
        needed = {name for function in functions for name in function.arguments}
        transform = self.model._transform(needed, nudges)
        return Problem(transform, self.limit_states, self.rule, self.evidence)


def describe(item: Evidence, index: int) -> str:
    """How messages refer to a piece of evidence."""
    kind = type(item).__name__.lower()
    return (
        f"evidence {index + 1} ({kind}: {item.name})"
        if item.name
        else f"evidence {index + 1} ({kind})"
    )


def state(
    model: Model, limit_state: Any, given: Iterable[Evidence] | Evidence | None = ()
) -> Statement:
    """Check what a user has passed to an analysis, and wrap it."""
    if not isinstance(model, Model):
        raise InputError(f"The first argument must be a jr.Model, not {model!r:.60}.")
    bound = model._bound()
    shapes = dict(bound.shapes)
    if not isinstance(limit_state, System):
        named = isinstance(limit_state, Mapping)
        limit_state = System(limit_state if named else {_name_of(limit_state): limit_state})
    limit_states = OrderedDict(
        (name, _margin(function, shapes, f"The limit state '{name}'"))
        for name, function in limit_state.components.items()
    )
    if not any(name in model.variables for f in limit_states.values() for name in f.arguments):
        raise InputError(
            "The limit state uses no random variable, so it has no failure probability. "
            f"It can use: {', '.join(list(model.variables)[:20])}."
        )
    rule = failure_rule(limit_state.fails, {name: f.shape for name, f in limit_states.items()})
    given = () if given is None else given if isinstance(given, Iterable) else [given]
    evidence = tuple(_bind_evidence(item, index, shapes) for index, item in enumerate(given))
    return Statement(bound, limit_states, rule, evidence)


def _name_of(function: Any) -> str:
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() else "g"


def _margin(function: Any, shapes: Mapping[str, Shape], place: str) -> Function:
    bound = bind(function, shapes, place)
    if bound.is_boolean:
        raise InputError(
            f"{place} returns true or false, and true would count as safe. Return a margin that "
            "is positive when safe: R - S instead of R > S or R < S."
        )
    if len(bound.shape) > 1:
        raise InputError(f"{place} has shape {bound.shape}. Return a number or a vector.")
    return bound


def _bind_evidence(item: Any, index: int, shapes: Mapping[str, Shape]) -> Evidence:
    if not isinstance(item, Evidence):
        raise InputError(
            f"given[{index}] is {item!r:.60}. Wrap it in jr.survived, jr.failed or jr.measured."
        )
    place = "The " + describe(item, index)
    function = _margin(item.function, shapes, place)
    item._check(function.shape, place)
    return dataclasses.replace(item, function=function)
