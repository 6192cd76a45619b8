"""Whether a traced function is plain: smooth, and with no bump that could hide an island.

A search from the origin can be trusted to find where a plain function fails. A switch, a wave
or a bump such as ``exp(-(x - 3)**2)`` may put failure anywhere. What is unknown is not plain.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

_MARK = "jaxrel_"
_CALLS = {
    "jit",
    "pjit",
    "closed_call",
    "custom_jvp_call",
    "custom_vjp_call",
    "checkpoint",
    "remat2",
}
_KEEPING = {
    "broadcast_in_dim", "concatenate", "convert_element_type", "copy", "dynamic_slice",
    "dynamic_update_slice", "gather", "pad", "reshape", "rev", "scatter", "select_n", "slice",
    "split", "squeeze", "stack", "stop_gradient", "tile", "transpose", "unstack",
    "neg", "sqrt", "cbrt", "log",
}  # fmt: skip
_SUMS = {"add", "add_any", "sub", "reduce_sum", "cumsum", "scatter-add", "log1p"}
_SOLVES = {"lu", "cholesky", "triangular_solve", "custom_linear_solve"}
_FLATTENING = {"exp", "exp2", "expm1", "tanh", "logistic", "erf", "erfc", "rsqrt"}
"""These level off, and so turn a parabola into a bump."""


class _Term(NamedTuple):
    """What is known of one value in a function. The default is a fixed number."""

    arguments: frozenset[int] = frozenset()
    has_sum: bool = False
    has_square: bool = False
    """Whether it holds the square of a sum, which may have its vertex anywhere."""
    is_rough: bool = False


def counts_as(primitive: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that is a JAX primitive but for guards at the edge of its domain."""

    def marked(*operands: Any) -> Any:
        return function(*operands)

    marked.__name__ = _MARK + primitive
    return jax.jit(marked)


def is_plain(jaxpr: core.Jaxpr) -> bool:
    """Whether the results are plain in the inputs. The jaxpr's constants may be anything."""
    inputs = [_Term(frozenset([place])) for place in range(len(jaxpr.invars))]
    return not any(term.is_rough for term in _results(jaxpr, inputs))


def _results(jaxpr: core.Jaxpr, inputs: Sequence[_Term]) -> list[_Term]:
    terms = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(atom: Any) -> _Term:
        return _Term() if isinstance(atom, core.Literal) else terms.get(atom, _Term())

    for equation in jaxpr.eqns:
        operands = [read(atom) for atom in equation.invars]
        if not any(term.arguments for term in operands):
            continue
        name, label = equation.primitive.name, str(equation.params.get("name"))
        name = label.removeprefix(_MARK) if label.startswith(_MARK) else name
        if name in _CALLS:
            (inner,) = core.jaxprs_in_params(equation.params)
            results = _results(inner, operands)
        else:
            results = [_result(name, equation, operands)] * len(equation.outvars)
        terms.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _result(name: str, equation: core.JaxprEqn, operands: Sequence[_Term]) -> _Term:
    arguments, *flags = zip(*operands, strict=True)
    joined = _Term(frozenset().union(*arguments), *map(any, flags))

    def unless(is_rough: bool, has_sum: bool = False, has_square: bool = False) -> _Term:
        added = (has_sum, has_square, is_rough)
        return _Term(joined.arguments, *map(any, zip(joined[1:], added, strict=True)))

    if name in _KEEPING or name in _SUMS:
        # A whole number or a truth value that moves is an index, a choice or a rounding.
        moving = [x for x, term in zip(equation.invars, operands, strict=True) if term.arguments]
        types = [x.aval.dtype for x in (*moving, *equation.outvars)]  # type: ignore[attr-defined]
        return unless(not all(jnp.issubdtype(x, jnp.floating) for x in types), name in _SUMS)
    if name in _FLATTENING or name in _SOLVES:
        return unless(joined.has_square, name in _SOLVES)
    if name == "div":
        return unless(operands[1].has_square)
    if name in ("mul", "dot_general"):
        a, b = operands
        is_square = a.has_sum and b.has_sum and bool(a.arguments & b.arguments)
        return unless(a.has_square and b.has_square, name == "dot_general", is_square)
    if name in ("square", "integer_pow", "pow"):
        power = equation.params.get("y", 2)
        if name == "pow":
            exponent = equation.invars[1]
            power = exponent.val if isinstance(exponent, core.Literal) else np.nan
        if np.all((power >= 0) & (power <= 1)):
            return joined
        is_square = operands[0].has_sum and not np.all(abs(power) <= 1)
        return unless(
            joined.has_square or (is_square and bool(np.any(power < 0))), False, is_square
        )
    return unless(True)
