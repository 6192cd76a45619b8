"""The rows of a text file, and the character that separates its cells."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from jaxrel.app import limits
from jaxrel.app.tables.notation import Cell, Row, is_number
from jaxrel.app.text import text_lines
from jaxrel.errors import InputError

ONE_COLUMN = "\0"
"""A separator that no text holds."""
# A comma comes last, since it also occurs within numbers.
_SEPARATORS = "\t;|,"
_SAMPLE = 200
_DECLARED = re.compile(r'"?sep=([^\w" \n])"?[\s,;]*', re.IGNORECASE)
_NUMBERED = re.compile(r"([0-9]{1,3})[, ][0-9][0-9.,]*")
_UNSEEN = str.maketrans("\u00a0\u2009\u202f", "   ", "\u200b\u200e\u200f\u2060\ufeff")


def trimmed(cells: Iterable[Cell]) -> list[Cell]:
    """The cells without the spaces around them, up to the last that is filled."""
    row = [
        (cell if cell.isascii() else cell.translate(_UNSEEN)).strip()
        if isinstance(cell, str)
        else cell
        for cell in cells
    ]
    return _filled(row)


def _filled(row: list[Cell]) -> list[Cell]:
    while row and row[-1] == "":
        row.pop()
    return row


def delimited_rows(path: Path, file: BinaryIO, decimal: str | None) -> tuple[Iterator[Row], str]:
    """The rows that are not empty, and the separator."""
    lines = text_lines(path, file, limits.TABLE_LINE)
    sample = list(itertools.islice(lines, _SAMPLE))
    if sample and (declared := _DECLARED.fullmatch(sample[0])):
        separator, sample[0] = declared[1], "\n"
    else:
        separator = _separator(path, sample, decimal)
        if separator == ONE_COLUMN and decimal is None:
            _check_not_numbered(path, sample)
    return _rows(path, itertools.chain(sample, lines), separator), separator


def _rows(path: Path, lines: Iterable[str], separator: str) -> Iterator[Row]:
    # Spaces that line up the columns would count as text after a closing quote.
    padding = re.compile(rf'" +(?={re.escape(separator)}|$)')
    lines = (padding.sub('"', line) if '" ' in line else line for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            plain = "".join(cells).isascii()
            row = _filled(list(map(str.strip, cells))) if plain else trimmed(cells)
            # A table that was copied from a chat may still be in its Markdown fence.
            if row and row != ["```"]:
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, row {line}: a cell cannot be read ({error}). Close its quotes, and double "
            "any quote within them."
        ) from None


def _split(sample: list[str], separator: str) -> list[list[Cell]]:
    try:
        rows = csv.reader(sample, delimiter=separator, skipinitialspace=True)
        return [trimmed(row[: limits.TABLE_COLUMNS]) for row in rows if "".join(row).strip()]
    except csv.Error:
        return []


def _separator(path: Path, sample: list[str], decimal: str | None) -> str:
    """The one that yields most numbers, among those that part more than a stray line."""
    scores = {}
    for separator in _SEPARATORS:
        lines = sum(separator in line for line in sample)
        if lines >= (1 if separator == "," else 2):
            rows = _split(sample, separator)
            scores[separator] = sum(is_number(cell) for row in rows for cell in row)
    best = max(scores, key=scores.__getitem__, default=ONE_COLUMN)
    return ONE_COLUMN if best == "," and _is_one_column(path, sample, decimal) else best


def _check_not_numbered(path: Path, sample: list[str]) -> None:
    """Lines such as ``1 912``, ``2 874`` and ``3 958`` would each pass for one number."""
    lines = [line.strip() for line in sample if is_number(line.strip())]
    counts = [int(match[1]) for line in lines if (match := _NUMBERED.fullmatch(line))]
    if len(counts) < max(3, len(lines)) or counts != [*range(counts[0], counts[0] + len(counts))]:
        return
    # A few sorted results may count up by chance.
    if counts[0] <= 1 or len(counts) >= 8:
        raise InputError(
            f"{path}: '{lines[0]:.40}' may be one number, or a counter and a value. For two "
            "columns, name each and separate them by commas, semicolons or tabs. For one number, "
            "say --decimal comma or --decimal point."
        )


def _is_one_column(path: Path, sample: list[str], decimal: str | None) -> bool:
    """Whether the commas lie within numbers, as in ``35,2``."""
    lines = [line.strip() for line in sample if line.strip()]
    first = next((index for index, line in enumerate(lines) if is_number(line)), None)
    if first is None:
        return False
    if first > 0:
        header, numbers = _split([lines[first - 1]], ","), sum(map(is_number, lines[first:]))
        return list(map(len, header)) == [1] and 2 * numbers > len(lines) - first
    if not all(map(is_number, lines)):
        return False
    if decimal is None:
        example = next(line for line in lines if "," in line)
        raise InputError(
            f"{path}: '{example:.40}' may be two columns, or one number with a decimal comma. "
            "Add a header, or say --decimal comma for one number and --decimal point for two."
        )
    return decimal == "comma"
