"""A model, its limit states and its evidence as functions of ``u``: what every method takes."""

import functools
from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.methods.devices import chunk_size, compiler_options, kernel, on_cpu
from jaxrel.methods.systems.rules import Gate
from jaxrel.probability.arrays import Array, float_type, is_traced, namespace
from jaxrel.probability.blocks import size_of, split
from jaxrel.probability.functions import Function, Shape
from jaxrel.probability.node import Node, plain_attributes, static
from jaxrel.probability.transform import Transform


class Evidence(eqx.Module):
    """Something observed. Made by ``survived``, ``failed`` or ``measured``."""

    function: Any
    name: str | None = eqx.field(static=True)

    __getattribute__ = plain_attributes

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
    return namespace(margin).where(margin == 0, 1e-30, 0) - margin


class Problem(Node):
    """Every method is for one point ``u``. Every leaf is an array."""

    transform: Transform
    limit_states: Mapping[str, Function]
    rule: Gate = static()
    evidence: tuple[Evidence, ...]

    @property
    def dimension(self) -> int:
        return self.transform.dimension + sum(item._is_measurement for item in self.evidence)

    @property
    def size(self) -> int:
        """The numbers in a sample, of which a field has more than it takes normals."""
        return max(self.dimension, self.transform.size)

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

    def at_columns(self, u: Array) -> tuple[Array, tuple[Array, ...]]:
        """`margins` for each column of ``u``. Known values of any number share one kernel."""
        if is_traced(u) or self._evaluate is None:
            return _at_columns(self, u)
        count, block = u.shape[1], self._block
        if count % block:
            # An outside model is not called twice with the same input.
            u = np.concatenate([u, np.broadcast_to(u[:, :1], (len(u), -count % block))], axis=1)
        with jax.core.eval_context():
            parts = [
                self._evaluate(np.ascontiguousarray(u[:, start : start + block], float_type()))
                for start in range(0, count, block)
            ]
        return jax.tree.map(lambda *x: np.concatenate(x, axis=1)[:, :count], *parts)

    @property
    def _block(self) -> int:
        """The columns that the kernel takes at once."""
        most = 1024 if on_cpu() else 2**16
        return 16 if self.is_external else min(chunk_size(self.dimension), most)

    @functools.cached_property
    def _evaluate(self) -> Callable[[Array], Any] | None:
        """The kernel with this problem's numbers on the device. None if they are traced."""
        leaves, structure = jax.tree.flatten(self)
        if is_traced(leaves):
            return None
        with jax.core.eval_context():
            return functools.partial(_kernel_for(structure), jax.device_put(leaves))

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


def _at_columns(problem: Problem, u: Array) -> Any:
    return jax.vmap(problem.margins, in_axes=1, out_axes=1)(u)


@functools.lru_cache(maxsize=256)
def _kernel_for(structure: Any) -> Callable[..., Any]:
    """It takes bare leaves, since taking a problem apart costs more than a block of samples."""

    def margins(leaves: list[Array], u: Array) -> Any:
        return _at_columns(structure.unflatten(leaves), u)

    return jax.jit(margins, compiler_options=compiler_options())


@kernel(quick=True)
def values_at(transform: Transform, u: Array) -> Mapping[str, Array]:
    """Every random variable at one point of a problem."""
    return transform.point(u[: transform.dimension])


def describe(item: Evidence, index: int) -> str:
    """How messages refer to a piece of evidence."""
    kind = type(item).__name__.lower()
    return (
        f"evidence {index + 1} ({kind}: {item.name})"
        if item.name
        else f"evidence {index + 1} ({kind})"
    )
