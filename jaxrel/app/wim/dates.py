"""Dates and times as people write them. A date such as 01/02/2024 keeps both its readings."""

import contextlib
import functools
import math
import re
from collections.abc import Sequence

import numpy as np

NEVER = np.datetime64("NaT", "us")
_MONTHS = (
    *("jan", "feb|f[eé]v", "mar|m[aä]r|mrt|mrz|maa", "apr|avr", "may|mai|mei", "jun|juin"),
    *("jul|juil", "aug|ao[uû]", "sep", "o[ck]t", "nov", "d[eé][cz]"),
)
_ISO = re.compile(r"(?:[12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?\n)+", re.ASCII)
_CLOCK = re.compile(
    r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+|:\d{3})?))? ?(?:([ap])\.?m\.?)? ?"
    r"(?:z|utc|gmt|ces?t)? ?(?:([+-])(\d\d):?(\d\d)?)?",
    re.ASCII,
)
_COMPACT = re.compile(r"([12]\d{7})[t _-]?(\d\d)(\d\d)(\d\d(?:\.\d+)?)z?", re.ASCII)


def from_parts(
    year: np.ndarray, month: np.ndarray, day: np.ndarray, seconds: np.ndarray
) -> np.ndarray:
    """Not a time where there is no such date, or the seconds do not lie within a day."""
    year = np.where((year >= 0) & (year < 100), year + np.where(year < 70, 2000, 1900), year)
    valid = (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    valid &= (seconds >= 0) & (seconds <= 86_401)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(np.int64).astype("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype(np.int64)
    return np.where(valid & (days.astype("M8[M]") == months), after(days, seconds), NEVER)


def after(start: np.ndarray | np.datetime64, seconds: np.ndarray) -> np.ndarray:
    """So many seconds later. Not a time where they are missing, or more than 300 years."""
    known = abs(seconds) < 1e10
    return np.where(
        known, start + (1e6 * np.where(known, seconds, 0)).round().astype("m8[us]"), NEVER
    )


class Calendar:
    """Reads the times of one file. Those with an offset from UTC go to the zone of the first."""

    def __init__(self) -> None:
        self._zone: float | None = None

    def times(self, texts: Sequence[str]) -> np.ndarray:
        """Two readings of each text: with the day before the month, and after it."""
        if _ISO.fullmatch("\n".join(texts) + "\n"):
            with contextlib.suppress(ValueError):
                return np.array(texts, "M8[us]")[:, None].repeat(2, axis=1)
        dates, seconds = zip(*map(self.split, texts), strict=True)
        distinct, places = np.unique(dates, return_inverse=True)
        year, first, second, order = np.array([_date(str(date)) for date in distinct]).T
        day_first = from_parts(year, second, first, 0 * year)
        month_first = from_parts(year, first, second, 0 * year)
        days = np.stack([day_first, np.where(order == 1, day_first, month_first)], axis=1)
        return after(days[places], np.array(seconds)[:, None])

    def split(self, text: str) -> tuple[str, float]:
        """The text without its time of day, and that time in seconds."""
        text = text[:80].casefold()
        if compact := _COMPACT.fullmatch(text):
            text = "{} {}:{}:{}".format(*compact.groups())
        if not (clock := _CLOCK.search(text)):
            return text, 0.0
        hours, minutes, rest, half, sign, zone_hours, zone_minutes = clock.groups("0")
        hour, seconds = int(hours), float(rest.replace(",", ".").replace(":", "."))
        if half != "0":
            hour = hour % 12 + 12 * (half == "p") if hour <= 12 else 99
        seconds += 3600 * hour + 60 * int(minutes) if seconds < 61 and minutes < "60" else math.nan
        if not seconds <= 86_401:
            seconds = math.nan
        elif sign != "0" or text.endswith("z"):
            zone = int(sign + "1") * (3600 * int(zone_hours) + 60 * int(zone_minutes))
            self._zone = zone if self._zone is None else self._zone
            seconds -= zone - self._zone
        return f"{text[: clock.start()]} {text[clock.end() :]}", seconds


@functools.lru_cache(maxsize=4096)
def _date(text: str) -> tuple[int, int, int, bool]:
    """The year, the day and the month, and whether the last two cannot be the other way round."""
    text = re.sub(r"^\s*([12]\d{3})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", text)
    numbers = re.findall(r"[0-9]{1,4}", text)
    named = [
        month
        for word in re.findall(r"[^\W\d_]+", text)
        for month, start in enumerate(_MONTHS, 1)
        if re.match(start, word)
    ]
    if named and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return int(year), int(day), named[-1], True
    if named or len(numbers) != 3:
        return -1, 0, 0, True
    if len(numbers[0]) == 4:
        return int(numbers[0]), int(numbers[2]), int(numbers[1]), True
    # Nobody writes the month first with points between.
    return int(numbers[2]), int(numbers[0]), int(numbers[1]), text.count(".") >= 2
