"""A monitor and its table of steps: judged once, followed as it is saved, or looked ahead."""

import math
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from jaxrel.app.cli import monitor_summary, terminal
from jaxrel.app.cli.progress import Progress
from jaxrel.app.cli.reporter import Page
from jaxrel.app.model_file import ModelFile, contents_of
from jaxrel.app.model_file.analyses.monitor import StepTable, read_step_table
from jaxrel.app.model_file.overrides import warn_if_displaced
from jaxrel.app.report import monitor as report
from jaxrel.assessment.monitoring import Step
from jaxrel.assessment.monitoring.steps import taken_steps
from jaxrel.errors import InputError, ReliabilityError

_PAUSE_SECONDS = 0.05
_MOST_CELLS = 2000


class Site:
    """Remembers each step, so that a table with one more row costs one more step."""

    def __init__(
        self,
        problem: ModelFile,
        path: Path,
        options: Mapping[str, Any],
        *,
        decimal: str | None,
        sheet: str | None,
        as_json: bool,
    ) -> None:
        self._problem, self._path, self._options = problem, path, options
        self._read = partial(
            read_step_table, path, contents_of(problem), decimal=decimal, sheet=sheet
        )
        self._as_json = as_json
        self._judged: dict[Any, Step] = {}

    def show_steps(self, page: Page) -> None:
        table = self._open()
        with Progress("Judging the steps"):
            steps = self._steps(table)
        page.add(report.findings, self._monitor, steps)
        self._show(table, steps)
        _require_results(steps)

    def show_look_up(self, readings: Mapping[str, Sequence[float]], page: Page) -> None:
        table = self._open(as_plan=True)
        if table.load in readings:
            raise InputError(
                f"--look-up {table.load}: the loads come from the table. Name a reading."
            )
        if unlisted := [name for name in table.rows[0] if name not in (table.load, *readings)]:
            raise InputError(f"The steps have readings of '{unlisted[0]}'. Add a --look-up for it.")
        if (count := len(table.rows) * math.prod(map(len, readings.values()))) > _MOST_CELLS:
            raise InputError(f"--look-up: {count:,} cells are over the limit of {_MOST_CELLS:,}.")
        warn_if_displaced(contents_of(self._problem).toml, readings, "--look-up")
        with Progress("Judging the steps"):
            cells = self._monitor.look_up(table.loads, readings)
        page.add(report.look_up, self._monitor, cells)
        arguments = self._problem, self._monitor, table, cells
        if self._as_json:
            terminal.show_json(monitor_summary.look_up_record(*arguments))
        else:
            terminal.show(monitor_summary.look_up_summary(*arguments))
        _require_results(cells)

    def follow(self) -> None:
        """Until the process is ended. A table that turns faulty is reported and waited out."""
        with terminal.plain_warnings():
            seen, table = self._stamp(), self._open()
            with Progress():
                self._monitor.prepare(table.loads)
                steps = self._steps(table)
            self._show(table, steps, streaming=True)
        terminal.tell(f"Following {self._path}. Save it to update, or press Ctrl-C to end.")
        earlier = seen
        while True:
            time.sleep(_PAUSE_SECONDS)
            # A file that is still being written could hold the first digits of a reading.
            if (stamp := self._stamp()) == earlier != seen:
                seen = stamp
                self._update(table.load)
            earlier = stamp

    def _update(self, load: str) -> None:
        try:
            with terminal.plain_warnings():
                table = self._read(load)
                self._show(table, self._steps(table), streaming=True)
        except (InputError, ReliabilityError) as error:
            terminal.tell(f"Error: {error}\nThe advice above is out of date until this is mended.")
            if self._as_json:
                terminal.show_json(monitor_summary.refusal(str(error)), on_one_line=True)

    def _stamp(self) -> tuple[int, int] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_size

    def _open(self, as_plan: bool = False) -> StepTable:
        table = self._read(as_plan=as_plan)
        self._monitor = self._problem.monitor(load=table.load, **self._options)
        return table

    def _steps(self, table: StepTable) -> list[Step]:
        steps = []
        taken = taken_steps(table.rows, table.load, table.has_readings)
        for (values, next_load), place in zip(taken, table.places, strict=False):
            key = tuple(values.items()), next_load
            try:
                if key not in self._judged:
                    self._judged[key] = self._monitor.step(values, next_load)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            steps.append(self._judged[key])
        return steps

    def _show(self, table: StepTable, steps: Sequence[Step], streaming: bool = False) -> None:
        arguments = self._problem, self._monitor, table, steps
        if self._as_json:
            terminal.show_json(monitor_summary.record(*arguments), on_one_line=streaming)
        else:
            terminal.show(monitor_summary.summary(*arguments) + "\n" * streaming)


def _require_results(steps: Sequence[Step]) -> None:
    if message := monitor_summary.first_fault(steps):
        raise ReliabilityError(message)
