"""Systems of components: series, parallel, k out of n, and any mix."""

import functools
import re
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.errors import InputError, suggestion
from jaxrel.probability.tracing.functions import Shape

_MOST_COMPARISONS = 128
_MAX_DEPTH = 50
_MAX_LENGTH = 100_000
_TOKEN = re.compile(r"-?\d{1,9}(?!\w)|\w+|\S")


class System(eqx.Module):
    """Named limit states, and the rule by which their failures fail the whole.

    Parameters
    ----------
    components
        A limit state for each name. One that returns a vector is a component per entry.
    fails
        Such as ``"a | (b & c)"``, ``"spans[0] & spans[1]"`` or ``"at_least(2, a, b, c)"``.
        ``&`` binds tighter than ``|``. A vector stands for all its entries within
        ``at_least``, and for any of them elsewhere. By default any failure is enough.
    """

    components: Mapping[str, Callable[..., Any]]
    fails: str | None = eqx.field(static=True)

    def __init__(
        self, components: Mapping[str, Callable[..., Any]], fails: str | None = None
    ) -> None:
        named = isinstance(components, Mapping) and all(isinstance(n, str) for n in components)
        if not named or not components:
            raise InputError("A system needs limit states by name, such as {'a': g1, 'b': g2}.")
        if fails is not None and not isinstance(fails, str):
            raise InputError("A system's rule is text, such as 'a | (b & c)'.")
        self.components, self.fails = OrderedDict(components), fails
        if fails is not None:
            _Parser(fails, dict.fromkeys(components)).rule()


class Gate(NamedTuple):
    """Fails if at least ``count`` of its inputs do. An input is a gate or a component's index."""

    count: int  # type: ignore[assignment]
    inputs: tuple[Any, ...]


def failure_rule(fails: str | None, shapes: Mapping[str, Shape]) -> Gate:
    """The rule of a system, over the entries of all its components in order."""
    indices, start = {}, 0
    for name, shape in shapes.items():
        indices[name] = np.arange(start, start + int(np.prod(shape))).reshape(shape)
        start += indices[name].size
    return Gate(1, tuple(range(start))) if fails is None else _Parser(fails, indices).rule()


def system_margin(gate: Gate, margins: Float[Array, "n ..."]) -> Float[Array, "..."]:
    """A number that is at most zero exactly where the system fails. NaN if an input is."""
    if gate.inputs != tuple(range(len(margins))):
        margins = jnp.stack(
            [system_margin(x, margins) if isinstance(x, Gate) else margins[x] for x in gate.inputs]
        )
    return margins[0] if len(gate.inputs) == 1 else _order_statistic(gate.count, margins)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _order_statistic(rank: int, margins: Float[Array, "n ..."]) -> Float[Array, "..."]:
    if rank == 1:
        value = margins.min(axis=0)
    elif rank == len(margins):
        value = margins.max(axis=0)
    elif len(margins) * min(rank, len(margins) + 1 - rank) > _MOST_COMPARISONS:
        value = jnp.sort(margins, axis=0)[rank - 1]
    elif 2 * rank <= len(margins):
        value = _smallest(margins, rank)
    else:
        value = -_smallest(-margins, len(margins) + 1 - rank)
    return jnp.where(jnp.isnan(margins).any(axis=0), np.nan, value)


@_order_statistic.defjvp
def _order_statistic_jvp(rank: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # JAX's own rule looks for an equal entry, and finds none if XLA has rounded one anew.
    value = _order_statistic(rank, primals[0])
    place = jnp.argmin(jnp.where(primals[0] == value, 0, abs(primals[0] - value)), axis=0)
    return value, jnp.take_along_axis(tangents[0], place[None], axis=0)[0]


def _smallest(rows: Float[Array, "n ..."], rank: int) -> Float[Array, "..."]:
    """The ``rank``-th smallest, by comparisons that vectorise where a sort would not."""
    lowest = list[Array]()
    for row in rows:
        for place, kept in enumerate(lowest):
            lowest[place], row = jnp.minimum(kept, row), jnp.maximum(kept, row)
        lowest = [*lowest, row][:rank]
    return lowest[-1]


class _Parser:
    """Reads a rule. While ``indices`` holds None for shapes not yet known, it only checks it."""

    def __init__(self, text: str, indices: Mapping[str, Any]) -> None:
        self.text, self.indices = text, indices
        if len(text) > _MAX_LENGTH:
            raise self.error(f"it is longer than {_MAX_LENGTH:,} characters. Use at_least.")
        self.tokens = ["", *reversed(_TOKEN.findall(text))]

    def error(self, cause: str) -> InputError:
        return InputError(f"The system's rule {self.text!r:.80}: {cause}")

    def take(self, token: str) -> bool:
        return self.tokens[-1] == token and bool(self.tokens.pop())

    def unexpected(self, wanted: str) -> InputError:
        found = f"'{self.tokens[-1]:.40}'" if self.tokens[-1] else "the end"
        return self.error(f"expected {wanted}, but found {found}. Write it as in 'a | (b & c)'.")

    def expect(self, token: str) -> None:
        if not self.take(token):
            raise self.unexpected(f"'{token}'")

    def integer(self) -> int:
        if not re.fullmatch(r"-?\d{1,9}", self.tokens[-1]):
            raise self.unexpected("a whole number")
        return int(self.tokens.pop())

    def rule(self) -> Gate:
        inputs = self.either(0)
        if self.tokens[-1]:
            raise self.unexpected("'|' or '&'")
        only = inputs[0]
        return only if len(inputs) == 1 and isinstance(only, Gate) else Gate(1, inputs)

    def either(self, depth: int) -> tuple[Any, ...]:
        """One gate or index, or the entries of a bare vector."""
        if depth > _MAX_DEPTH:
            raise self.error(f"brackets nest deeper than {_MAX_DEPTH}. Flatten it.")
        terms = [self.both(depth)]
        while self.take("|"):
            terms.append(self.both(depth))
        return terms[0] if len(terms) == 1 else (Gate(1, tuple(x for t in terms for x in t)),)

    def both(self, depth: int) -> tuple[Any, ...]:
        terms = [self.single(depth)]
        while self.take("&"):
            terms.append(self.single(depth))
        inputs = tuple(term[0] if len(term) == 1 else Gate(1, term) for term in terms)
        return terms[0] if len(terms) == 1 else (Gate(len(inputs), inputs),)

    def single(self, depth: int) -> tuple[Any, ...]:
        if self.take("("):
            inner = self.either(depth + 1)
            self.expect(")")
            return inner
        if self.tokens[-2:] == ["(", "at_least"]:
            del self.tokens[-2:]
            return (self.at_least(depth),)
        if not re.fullmatch(r"\w+", self.tokens[-1]):
            raise self.unexpected("the name of a limit state")
        return self.component(self.tokens.pop())

    def at_least(self, depth: int) -> Gate:
        count, inputs = self.integer(), list[Any]()
        while self.take(","):
            inputs += self.either(depth + 1)
        self.expect(")")
        if count < 1 or (count > len(inputs) and None not in inputs):
            raise self.error(f"at_least({count}, ...) needs a count from 1 to its {len(inputs)}.")
        return Gate(count, tuple(inputs))

    def component(self, name: str) -> tuple[Any, ...]:
        if name not in self.indices:
            raise self.error(f"there is no limit state '{name}'. {suggestion(name, self.indices)}")
        indices = self.indices[name]
        if self.take("["):
            index = self.integer()
            self.expect("]")
            size = 0 if indices is None or indices.ndim == 0 else len(indices)
            if indices is not None and not -size <= index < size:
                raise self.error(f"{name}[{index}] is out of range: it has {size} entries.")
            indices = None if indices is None else indices[index]
        return (None,) if indices is None else tuple(np.ravel(indices).tolist())
