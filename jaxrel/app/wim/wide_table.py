"""A table with a row for each vehicle, and a weight and a spacing for each axle."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxrel.app.tables import Table
from jaxrel.app.wim import dates, units
from jaxrel.app.wim.columns import OF_AXLES, UNITS, Column, find_columns, known_unit
from jaxrel.app.wim.records import Records
from jaxrel.bridges.stream import MOST_AXLES, USUAL_SPEED
from jaxrel.errors import InputError
from jaxrel.methods.result import warn

_SPREADSHEET_DAY_0 = np.datetime64("1899-12-30", "us")
_UNIX_DAY_0 = np.datetime64("1970-01-01", "us")
_MONDAY = np.datetime64("2001-01-01", "us")
_CLOCK_PARTS = {"hour": 3600, "minute": 60, "second": 1, "millisecond": 0.001}


class WideTable:
    """Turns the parts of one table into records. The first part settles columns and units."""

    def __init__(self, mapped: Mapping[str, str], given_units: Mapping[str, str]) -> None:
        self._mapped, self._given_units = mapped, given_units
        self._calendar = dates.Calendar()
        self._columns: dict[str, list[Column]] = {}
        self._factors: dict[str, np.ndarray] = {}
        self._counting: tuple[np.datetime64, float] | None = None
        self._skipped = self._from_second = 0
        self.labels: dict[str, dict[str, int]] = {"lane": {}, "direction": {}}
        """The code in the records for each lane and each direction, by its name."""

    def records(self, table: Table) -> Records:
        is_first = not self._columns
        if is_first:
            self._columns = find_columns(table, self._mapped)
        apart = "spacing" if "spacing" in self._columns else "position"
        roles = [role for role in ("weight", apart, "gross", "speed") if role in self._columns]
        values = {role: self._numbers(table, role) for role in roles}
        if is_first:
            self._settle(table, values)
        values = {
            role: values[role] * _widened(self._factors[role], values[role]) for role in roles
        }
        values["axles"] = self._numbers(table, "axles")
        unreadable = np.any([np.isinf(each).any(axis=1) for each in values.values()], axis=0)
        gaps = values[apart][:, self._skipped :]
        if apart == "position":
            gaps = np.diff(np.nan_to_num(gaps, posinf=0), prepend=0)[:, 1 - self._from_second :]
        width = values["weight"].shape[1] - 1
        absent = np.full((len(table.rows), 1), np.nan)
        return Records(
            np.array(table.rows),
            unreadable,
            self._times(table),
            values["axles"][:, 0],
            values.get("gross", absent)[:, 0],
            values.get("speed", np.nan_to_num(absent, nan=USUAL_SPEED))[:, 0],
            *(self._codes(table, role) for role in self.labels),
            values["weight"],
            np.pad(gaps, ((0, 0), (0, width)))[:, :width],
        )

    def _settle(self, table: Table, values: Mapping[str, np.ndarray]) -> None:
        with np.errstate(invalid="ignore"):
            self._factors = units.factors(table, self._columns, values, self._given_units)
        gaps = np.nan_to_num(values.get("spacing", values.get("position")), posinf=0)
        # Some files give each axle its distance to the one before, which is nothing for the first.
        starts_at_zero = np.mean(gaps[:, 0] == 0) > 0.9
        self._skipped = int(starts_at_zero and "spacing" in values and gaps[:, 1:].any())
        self._from_second = int(not starts_at_zero)
        if "spacing" in values and (long := gaps[:, self._skipped :][:, :3]).shape[1] == 3:
            long = long[long[:, 2] > 0]
            if len(long) >= 20 and (np.diff(long) > 0).all():
                raise InputError(
                    f"{table.place(self._columns['spacing'][0].place)}: the spacings grow along "
                    "every vehicle, like distances from the first axle. If they are that, name "
                    "them with --column position=NAME#."
                )
        if "speed" not in values:
            warn(
                f"{table.source}: no column is recognised as the speed, so all vehicles drive at "
                f"{USUAL_SPEED:g} km/h. If there is one, name it with --column speed=NAME."
            )

    def _numbers(self, table: Table, role: str) -> np.ndarray:
        """A row for each record, with NaN for what is not given and infinity for what is faulty."""
        places = [column.place for column in self._columns.get(role, ())]
        if role in OF_AXLES and len(places) == 1:
            table = _spread(table, places[0])
            places = list(range(len(table.columns)))
        columns = [table.numbers(place, gaps=True, faults=True) for place in places]
        return np.array(columns or [np.full(len(table.rows), np.nan)]).T

    def _codes(self, table: Table, role: str) -> np.ndarray:
        codes = self.labels[role]
        texts = self._texts(table, role) or ["1"] * len(table.rows)
        own = {text: codes.setdefault(_label(text), len(codes)) for text in dict.fromkeys(texts)}
        return np.fromiter(map(own.__getitem__, texts), np.int32, len(texts))

    def _texts(self, table: Table, role: str) -> list[str]:
        return table.texts(self._columns[role][0].place) if role in self._columns else []

    def _times(self, table: Table) -> np.ndarray | None:
        stamps = [role for role in ("date", "time") if role in self._columns]
        seconds = np.zeros(len(table.rows))
        if "time" not in stamps and "hour" in self._columns:
            for role in _CLOCK_PARTS.keys() & self._columns.keys():
                seconds += _CLOCK_PARTS[role] * self._numbers(table, role)[:, 0]
        if "date" not in stamps and {"year", "month", "day"} <= self._columns.keys():
            parts = (self._numbers(table, role)[:, 0] for role in ("year", "month", "day"))
            year, month, day = (np.nan_to_num(each, nan=-1, posinf=-1) for each in parts)
            times = dates.from_parts(year, month, day, 0 * year)[:, None].repeat(2, axis=1)
            later = stamps
        elif stamps:
            times, later = self._stamps(table, stamps[0]), stamps[1:]
        else:
            return None
        if later:
            times = times.astype("M8[D]")
            seconds = self._clock(table)
        return dates.after(times, seconds[:, None])

    def _clock(self, table: Table) -> np.ndarray:
        """The time of day beside a date: as text, or as a number in a stated unit."""
        column = self._columns["time"][0]
        if _is_numeric(table, column.place):
            if (unit := self._time_unit(column)) is None:
                raise InputError(
                    f"{table.place(column.place)}: the time of day is a bare number. Write it as "
                    f"08:30:15, or say --unit time=UNIT, with one of {', '.join(UNITS['time'])}."
                )
            return self._numbers(table, "time")[:, 0] * unit
        texts = self._texts(table, "time")
        return np.array([self._calendar.split(x)[1] if ":" in x else np.nan for x in texts])

    def _time_unit(self, column: Column) -> float | None:
        unit = self._given_units.get("time") or known_unit("time", column.unit)
        return UNITS["time"][unit] if unit else None

    def _stamps(self, table: Table, role: str) -> np.ndarray:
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
        counts = self._numbers(table, role)[:, 0]
        if self._counting is None:
            self._counting = self._count_from(table, role, float(np.nanmedian(counts)))
        start, unit = self._counting
        # A spreadsheet's days hold no more than milliseconds.
        return dates.after(start, (counts * unit).round(3))[:, None].repeat(2, axis=1)

    def _count_from(self, table: Table, role: str, median: float) -> tuple[np.datetime64, float]:
        """The start and the step of times that are bare numbers."""
        column, like_days = self._columns[role][0], 30_000 < median < 60_000
        unit = 86_400.0 if role == "date" and like_days else self._time_unit(column)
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


def _is_numeric(table: Table, place: int) -> bool:
    return replace(table, columns=[table.columns[place][:50]]).has_numbers(0)


def _label(text: str) -> str:
    number = re.fullmatch(r"(?:lane|l)? ?\+?(-?\d{1,6})(?:[.,]0+)?", text, re.IGNORECASE)
    return str(int(number[1])) if number else text.casefold()


def _widened(factors: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.resize(factors, values.shape[1])


def _spread(table: Table, place: int) -> Table:
    """A column of lists, such as ``60 110 90`` or ``[60, 110, 90]``, as one for each entry."""
    lists = [_entries(text)[: MOST_AXLES + 1] for text in table.texts(place)]
    lists = [each if len(each) <= MOST_AXLES else ["too many"] for each in lists]
    width = max(1, *map(len, lists))
    columns = list(zip(*(each + [""] * (width - len(each)) for each in lists), strict=True))
    source = f"{table.place(place)}, taken as a list"
    return replace(table, source=source, names=[""] * width, columns=columns, marks={})


def _entries(text: str) -> list[str]:
    return re.split(r",\s+|\s*[;|/]\s*|\s+" + "|," * text.startswith("["), text.strip("[] "))
