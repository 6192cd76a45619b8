"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable

from jaxrel.app.options import DECIMAL_MARKS
from jaxrel.app.text import MINUS_SIGNS

Cell = str | float
"""Trimmed text, or a number that a workbook holds as such."""
Row = tuple[int, list[Cell]]
"""The row's number as an editor shows it, and its cells up to the last that is filled."""

_FULL_WIDTH = {code + 0xFEE0: chr(code) for code in b"0123456789.,+-%"}
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_RAISED_POWER = re.compile(r"(?<=10)[⁻⁺]?[⁰¹²³⁴-⁹]+")
_PLAIN = (
    _FULL_WIDTH | dict.fromkeys(map(ord, MINUS_SIGNS), "-") | dict.fromkeys(map(ord, "'’"), " ")
)


def _pattern(mark: str, separators: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{separators}])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(
        rf"(?P<sign>[+-]?) ?(?=[{mark}]?\d)(?P<whole>\d*|{grouped})(?:[{mark}](?P<part>\d*))?"
        r"(?:(?:[eE]| ?[×x·⋅*] ?10\^)(?P<power>[+-]?\d{1,4}))?(?P<percent> ?%)?",
        re.ASCII,
    )


_PATTERNS = {"point": _pattern(".", ", "), "comma": _pattern(",", ". ")}


def number(cell: Cell, mark: str) -> float | None:
    """The value of a cell with this decimal mark, if it is a finite number."""
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    if not cell.isascii():
        cell = _RAISED_POWER.sub(lambda power: f"^{power[0].translate(_RAISED)}", cell)
    match = _PATTERNS[mark].fullmatch(cell.translate(_PLAIN))
    if match is None:
        return None
    sign, whole, gap, part, power, percent = match.groups()
    exponent = int(power or 0) - (2 if percent else 0)
    value = float(f"{sign}{whole.replace(gap or ' ', '')}.{part or 0}e{exponent}")
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return any(number(cell, mark) is not None for mark in DECIMAL_MARKS)


def marks_shown(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell needs in order to be a number. None if any is text."""
    shown = set()
    for cell in set(cells) - {""}:
        fitting = [mark for mark in DECIMAL_MARKS if number(cell, mark) is not None]
        if not fitting:
            return set()
        if len(fitting) == 1:
            shown.add(fitting[0])
    return shown
