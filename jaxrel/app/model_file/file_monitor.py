"""A model file as the subject of a monitored test."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxrel.app.expressions.expression import Expression, apply
from jaxrel.app.model_file.problem import Problem
from jaxrel.app.model_file.step_table import read_step_table
from jaxrel.assessment.case import margins_of
from jaxrel.assessment.monitoring.monitor import Monitor, Step, outside
from jaxrel.assessment.monitoring.steps import taken_steps
from jaxrel.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class FileMonitor(Monitor):
    """Each step is read as with ``--set``, so a reading may also be a measured value."""

    problem: Problem = field(repr=False)
    overrides: Mapping[str, Any] = field(repr=False)
    readings: tuple[str, ...] = ()

    def steps(
        self, rows: Iterable[Mapping[str, float]] | str | os.PathLike[str]
    ) -> tuple[Step, ...]:
        """As for any monitor, but ``rows`` may also be the path of a table."""
        if not isinstance(rows, str | os.PathLike):
            return super().steps(rows)
        table = read_step_table(rows, self.problem, self.load)
        taken = taken_steps(table.rows, self.load, table.has_readings)
        return tuple(self.step(*pair) for pair in taken)

    def _at(self, values: Mapping[str, float]) -> Monitor:
        return self.problem._changed(values).monitor(**self.overrides)

    def _check(self, values: Mapping[str, float], next_load: float | None) -> None:
        if missing := [name for name in self.readings if name not in values]:
            raise InputError(f"A step needs its reading '{missing[0]}'.")
        super()._check(values, next_load)

    def _outside(self, values: Mapping[str, float]) -> list[str]:
        if stated := super()._outside(values):
            return stated
        expressions = [
            *(
                each
                for variable in self.model.variables.values()
                for each in variable._references()
            ),
            *margins_of(self.limit_state),
            *(item.function for item in self.given),
            self.resistance,
        ]
        remarks = (
            outside(_called(names, point, values), point, lowest, highest)
            for expression in expressions
            if isinstance(expression, Expression)
            for used, point, lowest, highest in _beyond_the_ends(expression, self.model.constants)
            if (names := [name for name in values if name in used])
        )
        return list(dict.fromkeys(remarks))


def _called(names: list[str], point: float, values: Mapping[str, float]) -> str:
    if [values[name] for name in names] == [point]:
        return names[0]
    return "the indicator for " + " and ".join(f"{name} = {values[name]:g}" for name in names)


def _beyond_the_ends(
    expression: Expression, constants: Mapping[str, Any]
) -> Iterator[tuple[set[str], float, float, float]]:
    """For each ``interp`` that is off its points: the constants that put it there, and where."""
    known: list[Any] = []
    used: list[set[str]] = []
    for step in expression.steps:
        operands = [known[index] for index in step.operands]
        if step.operation == "argument":
            known.append(constants.get(step.fixed[0]))
            used.append({step.fixed[0]})
            continue
        known.append(None if any(each is None for each in operands) else apply(step, operands))
        used.append(set().union(*(used[index] for index in step.operands)))
        if step.operation == "interp" and operands[0] is not None and operands[1] is not None:
            lowest, highest = float(operands[1][0]), float(operands[1][-1])
            for point in np.ravel(operands[0]):
                if not lowest <= point <= highest:
                    yield used[step.operands[0]], float(point), lowest, highest
