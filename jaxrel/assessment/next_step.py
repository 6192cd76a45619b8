"""Failure under the next load of a test, given that this one was survived."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from jaxrel.assessment.case import Case, arguments_of, owner, sources
from jaxrel.errors import InputError
from jaxrel.probability.arrays import Array
from jaxrel.probability.distributions import Distribution
from jaxrel.probability.model import Model

_SUFFIX = "_at_next_step"


def exceeding(case: Case, load: str, value: float, resistance: Any, load_effect: Any) -> Case:
    """The resistance as this step shows it, against the load effect of the next."""
    model, renamed = _with_next_load(case.model, load, value, [load_effect])
    parts = _part(resistance, case.model, {}), _part(load_effect, case.model, renamed)
    return Case(model, _function(*parts), case.given)


def repeating(case: Case, load: str, value: float, margins: Sequence[Any]) -> Case:
    """The margins that were survived, at the next load."""
    model, renamed = _with_next_load(case.model, load, value, margins)
    functions = [_function(_part(margin, case.model, renamed)) for margin in margins]
    return Case(model, {f"next_{i}": each for i, each in enumerate(functions)}, case.given)


def _with_next_load(
    model: Model, load: str, value: float, functions: Sequence[Any]
) -> tuple[Model, dict[str, str]]:
    """The model with a second load, and the name that each quantity has at that load.

    A variable that is stated with the load, such as the load achieved, is drawn anew.
    All others, such as model uncertainties, are the same in both steps.
    """
    later, root = model.replace({load: value}), owner(model, load)
    used = sources(model, (name for each in functions for name in arguments_of(each, model)))
    renamed = {name: name + _SUFFIX for name in sorted(used) if root in sources(model, [name])}
    entries = {**model.variables, **model.constants}
    for name, copy in renamed.items():
        if name in later.constants:
            entries[copy] = later.constants[name]
        else:
            entries[copy] = _restated(later.variables[name], model, renamed)
    correlation = dict(model.correlation)
    for pair, rho in model.correlation.items():
        names = [entry.partition("[")[0] for entry in pair]
        if all(name in renamed for name in names):
            first, second = (e.replace(n, renamed[n], 1) for e, n in zip(pair, names, strict=True))
            correlation[first, second] = rho
        elif any(name in renamed for name in names):
            raise InputError(
                f"Of the correlated '{pair[0]}' and '{pair[1]}', one is stated with the load, and "
                "so is drawn anew at each step. Correlate a factor on the load instead."
            )
    return Model(entries, correlation), renamed


def _restated(variable: Distribution, model: Model, renamed: Mapping[str, str]) -> Distribution:
    def reference(old: Any) -> Any:
        if isinstance(old, str):
            return renamed.get(old, old)
        return _function(_part(old, model, renamed))

    return variable._resolve(reference)


@dataclass(frozen=True)
class _Part:
    """A function, and for each of its arguments the quantity that fills it."""

    function: Any
    filled: tuple[tuple[str, str], ...]

    def __call__(self, values: Mapping[str, Array]) -> Array:
        if isinstance(self.function, str):
            return values[self.filled[0][1]]
        return self.function(**{argument: values[name] for argument, name in self.filled})


@dataclass(frozen=True)
class _Difference:
    """One part, less another if there is one. Equal ones share their compiled kernels."""

    parts: tuple[_Part, ...]
    arguments: tuple[str, ...]

    def __call__(self, /, **values: Array) -> Array:
        first, *others = (part(values) for part in self.parts)
        return first - others[0] if others else first


def _part(function: Any, model: Model, renamed: Mapping[str, str]) -> _Part:
    names = arguments_of(function, model)
    return _Part(function, tuple((name, renamed.get(name, name)) for name in names))


def _function(*parts: _Part) -> Callable[..., Array]:
    names = tuple(dict.fromkeys(name for part in parts for _, name in part.filled))
    difference = _Difference(parts, names)
    if all(hasattr(part.function, "arguments") for part in parts):
        return difference

    # A Python function may read a global that has changed, so it must be traced anew.
    def margin(**values: Array) -> Array:
        return difference(**values)

    keyword = inspect.Parameter.KEYWORD_ONLY
    signature = inspect.Signature([inspect.Parameter(name, keyword) for name in names])
    margin.__signature__ = signature  # type: ignore[attr-defined]
    return margin
