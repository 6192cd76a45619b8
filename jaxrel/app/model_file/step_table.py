"""A file with a row for each step of a load test."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxrel.app.model_file.case_table import check_label_column, check_unit, unit_of
from jaxrel.app.model_file.overrides import warn_if_displaced
from jaxrel.app.model_file.problem import Problem
from jaxrel.app.tables import Table, read_table
from jaxrel.errors import InputError, suggestion
from jaxrel.methods.result import warn

_COUNTERS = ("step", "cycle", "no", "nr", "number", "#")


@dataclass(frozen=True)
class StepTable:
    """``load`` names the load. A planned step's row has nothing else."""

    load: str
    rows: Sequence[Mapping[str, float]]
    labels: Sequence[str]
    places: Sequence[str]
    has_readings: bool

    @property
    def loads(self) -> list[float]:
        return [row[self.load] for row in self.rows]


def read_step_table(
    path: str | os.PathLike[str],
    problem: Problem,
    load: str | None = None,
    *,
    decimal: str | None = None,
    sheet: str | None = None,
    as_plan: bool = False,
) -> StepTable:
    """The columns that are named after the model's constants and parameters.

    ``as_plan`` is for a table of which only the loads are needed.
    """
    names = problem._names()
    table = read_table(path, names, decimal=decimal, sheet=sheet, labelled=True)
    columns = {name: column for column, name in table.match(names).items()}
    labels = _labels(table, columns, names)
    load = load or problem._monitor.get("load") or _only_constant(table, columns, problem)
    for name in (load, *(() if as_plan else problem._monitor.get("readings", ()))):
        if name not in columns:
            advice = suggestion(name, filter(None, table.names))
            raise InputError(f"{table.source}: there is no column '{name}'. {advice}")
    for name, column in columns.items():
        check_unit(table, column, unit_of(name, problem.units))
    warn_if_displaced(problem._document, columns, f"a column of {table.source}")
    values = {name: table.numbers(column, gaps=name != load) for name, column in columns.items()}
    is_read = {name: ~np.isnan(each) for name, each in values.items() if name != load}
    last = max((index for read in is_read.values() for index in np.flatnonzero(read)), default=-1)
    for name, read in is_read.items():
        if not read[: last + 1].all():
            raise InputError(
                f"{table.place(columns[name], int(np.argmin(read)))}: the cell is empty. Give the "
                "reading, or remove the row. Only the last steps may be planned, with no readings."
            )
    rows = [
        {name: float(each[index]) for name, each in values.items() if not np.isnan(each[index])}
        for index in range(len(table.rows))
    ]
    places = [f"{table.source}, row {row}" for row in table.rows]
    return StepTable(load, rows, labels, places, bool(is_read))


def _only_constant(table: Table, columns: Mapping[str, int], problem: Problem) -> str:
    constants = [name for name in columns if name in problem._document.tables.get("constants", {})]
    if len(constants) == 1:
        return constants[0]
    if not columns:
        raise InputError(
            f"{table.source}: no column is named after a constant or a variable's parameter. "
            f"Add a header. {suggestion('', problem._names())}"
        )
    raise InputError(
        f"{problem._document.name}: it is not clear which column of {table.source} is the load. "
        f'Add a section [monitor] that names it, as in load = "{next(iter(constants or columns))}".'
    )


def _labels(table: Table, columns: Mapping[str, int], names: Sequence[str]) -> list[str]:
    """From the first column that the model does not use, or else the steps' numbers."""
    labels = []
    for column, heading in enumerate(table.names):
        if column in columns.values() or not any(texts := table.texts(column)):
            continue
        if table.has_numbers(column) and heading.casefold().strip(".") not in _COUNTERS:
            check_label_column(table, column, names)
            warn(f"{table.place(column)}: the model has no such name, so this is not used.")
        else:
            labels.append(texts)
    return labels[0] if labels else [str(index + 1) for index in range(len(table.rows))]
