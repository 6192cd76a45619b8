"""When each vehicle passed, from whichever columns of a table tell that."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxrel.app.tables import InputTable
from jaxrel.app.wim import dates
from jaxrel.app.wim.columns import UNITS, Column, known_unit
from jaxrel.errors import InputError
from jaxrel.methods.result import warn

_SPREADSHEET_DAY_0 = np.datetime64("1899-12-30", "us")
_UNIX_DAY_0 = np.datetime64("1970-01-01", "us")
_MONDAY = np.datetime64("2001-01-01", "us")
_DAY = 86_401
"""In seconds, with a leap second."""
_CLOCK_PARTS = {"hour": 3600, "minute": 60, "second": 1, "millisecond": 0.001}


class TableTimes:
    """Reads the parts of one table. The first settles what bare numbers count."""

    def __init__(self, columns: Mapping[str, list[Column]], unit: str | None) -> None:
        self._columns, self._unit = columns, unit
        self._calendar = dates.Calendar()
        self._counting: tuple[np.datetime64, float] | None = None

    def _numbers(self, table: InputTable, role: str) -> np.ndarray:
        return table.numbers(self._columns[role][0].place, gaps=True, faults=True)

    def _texts(self, table: InputTable, role: str) -> list[str]:
        return table.texts(self._columns[role][0].place)

    def read(self, table: InputTable) -> np.ndarray | None:
        """Two readings of each row's time, as `Records` has them; None if there are no times."""
        stamps = [role for role in ("date", "time") if role in self._columns]
        if "time" in stamps:
            self._check_hours(table)
        seconds = np.zeros(len(table.rows))
        if "time" not in stamps and "hour" in self._columns:
            for role in _CLOCK_PARTS.keys() & self._columns.keys():
                seconds += _CLOCK_PARTS[role] * self._numbers(table, role)
        if "date" not in stamps and {"year", "month", "day"} <= self._columns.keys():
            parts = (self._numbers(table, role) for role in ("year", "month", "day"))
            year, month, day = (np.nan_to_num(each, nan=-1, posinf=-1) for each in parts)
            times = dates.from_parts(year, month, day, 0 * year)[:, None].repeat(2, axis=1)
            later = stamps
        elif stamps:
            times, later = self._stamps(table, stamps[0]), stamps[1:]
        else:
            warn(f"{table.source}: no column is recognised as the time. Try --column time=NAME.")
            return None
        if later:
            times = times.astype("M8[D]")
            seconds = self._clock(table)
        elif "date" in stamps:
            # A date that has its own time of day needs no hours added.
            seconds = np.where((times == times.astype("M8[D]")).any(axis=1), seconds, 0)
        seconds = np.where((seconds >= 0) & (seconds <= _DAY), seconds, np.nan)
        return self._with_milliseconds(table, dates.after(times, seconds[:, None]))

    def _with_milliseconds(self, table: InputTable, times: np.ndarray) -> np.ndarray:
        """A column of them completes the times that are whole seconds."""
        if "millisecond" not in self._columns:
            return times
        parts = self._numbers(table, "millisecond")[:, None]
        lacking = (times == times.astype("M8[s]")) & (parts > 0) & (parts < 1000)
        return dates.after(times, np.where(lacking, parts / 1000, 0))

    def _check_hours(self, table: InputTable) -> None:
        place = self._columns["time"][0].place
        some = [str(cell) for cell in table.columns[place][:50] if cell != ""]
        if some and all(re.fullmatch(r"\d\d:\d\d[.,]\d+", text) for text in some):
            raise InputError(
                f"{table.place(place)}: '{some[0]:.20}' has minutes and seconds alone, as a "
                "spreadsheet saves a time with a fraction. Use the original file, or save it as "
                "xlsx."
            )

    def _clock(self, table: InputTable) -> np.ndarray:
        """The time of day beside a date: as text, or as a number in a stated unit."""
        column = self._columns["time"][0]
        if _is_numeric(table, column.place):
            unit, counts = self._time_unit(column), self._numbers(table, "time")
            # Without a unit the finest is assumed, so that only a sure fault is named.
            if np.mean(counts * (unit or UNITS["time"]["ms"]) > _DAY) > 0.5:
                raise InputError(
                    f"{table.place(column.place)}: these times run beyond a day, so they cannot "
                    "be added to a date. Write them as 08:30:15, or if they hold the date too, "
                    "remove the other columns for it."
                )
            if unit is None:
                raise InputError(
                    f"{table.place(column.place)}: the time of day is a bare number. Write it as "
                    f"08:30:15, or say --unit time=UNIT, with one of {', '.join(UNITS['time'])}."
                )
            return counts * unit
        texts = self._texts(table, "time")
        return np.array([self._calendar.split(x)[1] if ":" in x else np.nan for x in texts])

    def _time_unit(self, column: Column) -> float | None:
        unit = self._unit or known_unit("time", column.unit)
        return UNITS["time"][unit] if unit else None

    def _stamps(self, table: InputTable, role: str) -> np.ndarray:
        column, texts = self._columns[role][0], self._texts(table, role)
        some = [text for text in texts[:50] if text]
        is_compact = any(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{6}(\.\d+)?)?", x) for x in some)
        if self._counting is None and (is_compact or not _is_numeric(table, column.place)):
            if some and all(re.fullmatch(r"\d\d?:[\d:.,]+( ?[AaPp][Mm])?", text) for text in some):
                raise InputError(
                    f"{table.place(column.place)}: these are times of day, and no column is "
                    "recognised as the date. Add one, or name it with --column date=NAME."
                )
            return self._calendar.times(texts)
        counts = self._numbers(table, role)
        if self._counting is None:
            self._counting = self._count_from(table, role, counts[np.isfinite(counts)])
        start, unit = self._counting
        # A spreadsheet's days hold no more than milliseconds.
        return dates.after(start, (counts * unit).round(3))[:, None].repeat(2, axis=1)

    def _count_from(
        self, table: InputTable, role: str, counts: np.ndarray
    ) -> tuple[np.datetime64, float]:
        """The start and the step of times that are bare numbers."""
        low, median, high = np.quantile(counts, [0.01, 0.5, 0.99])
        column, like_days = self._columns[role][0], low > 30_000 and high < 60_000
        unit = 86_400.0 if role == "date" and like_days else self._time_unit(column)
        # No road carries twenty vehicles a second.
        is_dense = len(counts) >= 20 and high - low < len(counts) / 20
        is_dated = re.search("date|datum", table.names[column.place], re.IGNORECASE)
        if unit is None and like_days and (is_dense or is_dated):
            unit = 86_400.0
        if unit is None and like_days:
            raise InputError(
                f"{table.place(column.place)}: a time such as {median:.10g} may be in seconds, or "
                "a spreadsheet's date. Say which, with --unit time=s or --unit time=d."
            )
        if unit == 86_400 and like_days:
            return _SPREADSHEET_DAY_0, unit
        if (unit or 1) * median > 3e8:
            return _UNIX_DAY_0, unit or (1e-3 if median > 1e11 else 1)
        warn(
            f"{table.place(column.place)}: there are no dates, so the times are counted from "
            f"Monday 1 January 2001{'' if unit else ', in seconds'}."
        )
        return _MONDAY, unit or 1


def _is_numeric(table: InputTable, place: int) -> bool:
    return replace(table, columns=[table.columns[place][:50]]).has_numbers(0)
