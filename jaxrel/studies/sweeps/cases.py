"""The cases of a sweep: every combination of a table's rows, a grid and a Latin hypercube."""

import difflib
import math
import numbers
from collections.abc import Collection, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxrel.errors import InputError, suggestion

MOST_CASES = 10_000_000
MOST_VALUES = 50_000_000
"""Cases times varied names."""
Values = dict[str, np.ndarray]
"""For each varied name, its value in each of some cases."""


class Axis(NamedTuple):
    """Columns of one length, whose entries go together."""

    dimension: str | None
    """None for an axis of a grid, which is called after its one column."""
    columns: Mapping[str, np.ndarray]

    @property
    def length(self) -> int:
        return len(next(iter(self.columns.values())))


@dataclass(frozen=True)
class Cases:
    """Counted with the last axis running fastest. Columns that are not varied are labels."""

    axes: tuple[Axis, ...]
    varied: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.length for axis in self.axes)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def values(self, start: int, stop: int) -> Values:
        places = np.unravel_index(np.arange(start, min(stop, len(self))), self.shape)
        return {
            name: column[place]
            for axis, place in zip(self.axes, places, strict=True)
            for name, column in axis.columns.items()
            if name in self.varied
        }


def check_count(count: int, names: int) -> None:
    """Refuse a study that would not fit in memory."""
    most = min(MOST_CASES, MOST_VALUES // max(names, 1))
    if count > most:
        shown = f"{count:,}" if count < 1e18 else "far too many"
        several = f" for {names} varied names" if most < MOST_CASES else ""
        raise InputError(
            f"The sweep has {shown} cases, over the limit of {most:,}{several}. "
            "Take fewer values, or a Latin hypercube instead of a grid."
        )


def read_cases(
    names: Collection[str], vary: Any, table: Any, hypercube: Any, seed: Sequence[int]
) -> tuple[Cases, list[str]]:
    """The cases, and the columns of numbers that are only labels. ``names`` can be varied."""
    vary = {} if vary is None else vary
    if not isinstance(vary, Mapping):
        raise InputError("vary must be a dict by name, such as {'R.mean': [3000, 3300]}.")
    for name in vary:
        if name not in names:
            raise InputError(f"'{name!s:.60}' cannot be varied. {_advice(str(name), names)}")
    columns, idle = ({}, []) if table is None else _table(table, names)
    varied = (*(name for name in columns if name in names), *vary)
    _check_varied(varied)
    axes = [Axis("case", columns)] if columns else []
    rows = axes[0].length if axes else 1
    if hypercube is None:
        lengths = [_length(f"The values of '{name}'", values) for name, values in vary.items()]
        check_count(rows * math.prod(lengths), len(varied))
        axes += [Axis(None, {name: _numbers(name, values)}) for name, values in vary.items()]
    else:
        if not isinstance(hypercube, numbers.Integral) or int(hypercube) < 2 or not vary:
            raise InputError(
                "hypercube is a number of points, 2 or more, for the ranges in vary: "
                "vary={'R.mean': (3000, 3600)}, hypercube=200."
            )
        check_count(rows * int(hypercube), len(varied))
        axes.append(Axis("point", _latin_hypercube(vary, int(hypercube), seed)))
    return Cases(tuple(axes), varied), idle


def _advice(name: str, names: Collection[str]) -> str:
    owner = name.partition(".")[0].casefold()
    if parameters := [each for each in names if each.casefold().startswith(f"{owner}.")]:
        return f"Vary one of the variable's parameters: {', '.join(parameters)}."
    return f"It is neither a constant nor a variable's parameter. {suggestion(name[:99], names)}"


def check_label(name: str, names: Collection[str]) -> None:
    """Refuse a column of numbers that looks meant for the model, which would not get them."""
    folded = [each.casefold() for each in names]
    owner = name.partition(".")[0].casefold()
    is_variable = any(each.startswith(f"{owner}.") for each in folded)
    if is_variable or difflib.get_close_matches(name[:99].casefold(), folded, cutoff=0.8):
        raise InputError(
            f"the column '{name:.60}' would change nothing. {_advice(name, names)} "
            "If it is only a label, give it a name unlike the model's."
        )


def _check_varied(varied: Sequence[str]) -> None:
    if not varied:
        raise InputError(
            "Nothing is varied. Give values for a constant or a parameter such as R.mean, or a "
            "table of cases with a column of that name."
        )
    for name in varied:
        if varied.count(name) > 1:
            raise InputError(f"'{name}' is varied, and is also a column of the cases. Keep one.")
        if name.endswith(".std") and (rival := f"{name[:-4]}.cov") in varied:
            raise InputError(f"Both {name} and {rival} are varied. Keep one of them.")


def _length(what: str, values: Any) -> int:
    listed = isinstance(values, Sized) and not isinstance(values, str | Mapping | set)
    if not listed or getattr(values, "ndim", 1) != 1 or len(values) == 0:
        raise InputError(f"{what} must be a list with one entry or more, not {values!r:.60}.")
    return len(values)


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values.tolist() if getattr(values, "dtype", 0) == "O" else values)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or array.ndim != 1:
        raise InputError(f"'{name}' needs one number for each case, not {values!r:.60}.")
    if not (finite := np.isfinite(array)).all():
        entry = int(np.argmin(finite))
        raise InputError(f"'{name}' is {array[entry]} at index {entry}. Give a finite number.")
    return array.astype(float)


def _table(table: Any, names: Collection[str]) -> tuple[dict[str, np.ndarray], list[str]]:
    if hasattr(table, "reset_index") and any(table.index.names):
        table = table.reset_index()
    if not (isinstance(table, Mapping) or hasattr(table, "columns")):
        raise InputError(
            "cases must be a pandas DataFrame or a dict of columns, such as "
            "{'bridge': ['A', 'B'], 'R.mean': [3000, 3300]}."
        )
    lengths = {_length(f"The column '{name}'", values) for name, values in table.items()}
    if len(lengths) > 1:
        raise InputError(f"The columns of cases have the lengths {sorted(lengths)}. Give one.")
    check_count(max(lengths, default=0), 1)
    columns, idle = {}, []
    for key, values in table.items():
        if (name := str(key)) in columns:
            raise InputError(f"cases has two columns '{name:.60}'. Remove or rename one.")
        if name in names:
            columns[name] = _numbers(name, values)
        elif all(isinstance(value, numbers.Real) for value in values):
            try:
                check_label(name, names)
            except InputError as error:
                raise InputError(f"In cases, {error}") from None
            columns[name] = np.asarray(values)
            idle.append(name)
        else:
            columns[name] = np.array(list(map(str, values)), object)
    return columns, idle


def _latin_hypercube(ranges: Mapping[str, Any], count: int, seed: Sequence[int]) -> Values:
    """One point in each of ``count`` equal parts of every range (McKay et al., 1979)."""
    # Unlike its successor, this generator keeps its stream in every version of NumPy.
    random, columns = np.random.RandomState(seed), {}
    for name, bounds in ranges.items():
        ends = _numbers(name, bounds) if _length(f"The range of '{name}'", bounds) == 2 else (0, 0)
        if not ends[0] < ends[1]:
            raise InputError(
                f"In a hypercube, '{name}' needs a lower and a higher bound, not {bounds!r:.60}."
            )
        fractions = (random.permutation(count) + random.random_sample(count)) / count
        columns[name] = ends[0] * (1 - fractions) + ends[1] * fractions
    return columns
