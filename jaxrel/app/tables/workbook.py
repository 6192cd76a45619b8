"""The rows of an Excel workbook."""

import contextlib
import datetime
import itertools
import unicodedata
import warnings
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from jaxrel.app import limits
from jaxrel.app.tables.delimited import trimmed
from jaxrel.app.tables.header import SEARCHED, named_cells
from jaxrel.app.tables.notation import Cell, Row
from jaxrel.errors import InputError, suggestion

_LAST_ROW = 2**20
"""Of a sheet in Excel."""


def workbook_rows(
    path: Path, file: BinaryIO, sheet: str | None, names: Collection[str]
) -> tuple[Iterator[Row], str]:
    """The rows that are not empty, and the name of their sheet."""
    import openpyxl

    with _reading(path):
        if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > limits.TABLE_BYTES:
            raise InputError(
                f"{path}: unpacked, the workbook is larger than the limit of "
                f"{limits.TABLE_BYTES / 1e6:g} MB. Save the one sheet as CSV."
            )
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    sheets = {each.title: each for each in book.worksheets}
    if sheet is None:
        sheet = _only_sheet(path, sheets, names)
    # As in Excel, letter case does not tell two sheets apart.
    alike = (title for title in sheets if title.strip().casefold() == sheet.strip().casefold())
    if (title := sheet if sheet in sheets else next(alike, None)) is None:
        raise InputError(f"{path}: there is no sheet '{sheet:.40}'. {suggestion(sheet, sheets)}")
    return _rows(path, sheets[title]), title


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # They are about styles and other features that do not bear on the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except InputError:
        raise
    except Exception as error:
        # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(
            f"{path}: this is not an xlsx workbook that can be read ({error!s:.80}). "
            "Save it again as xlsx or CSV."
        ) from None


def _only_sheet(path: Path, sheets: dict[str, Any], names: Collection[str]) -> str:
    tops = {
        title: list(itertools.islice(_rows(path, sheet), SEARCHED))
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible"
    }
    filled = [title for title, rows in tops.items() if rows]
    fitting = [title for title in filled if any(named_cells(row, names) for _, row in tops[title])]
    choices = fitting or filled
    if not choices:
        raise InputError(f"{path}: no visible sheet holds anything. Check that it was saved.")
    if len(choices) > 1:
        listed = ", ".join(f"'{title}'" for title in choices[:10])
        raise InputError(f"{path}: the table may be on any of {listed}. Choose one with --sheet.")
    return choices[0]


def _rows(path: Path, sheet: Any) -> Iterator[Row]:
    # Some programs state too small a range, and the rows beyond it would be lost.
    sheet.reset_dimensions()
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    while True:
        with _reading(path):
            block = list(itertools.islice(rows, 256))
            if block and block[-1][0] > _LAST_ROW:
                raise ValueError(f"it has more than {_LAST_ROW:,} rows")
            filled = [(number, trimmed(map(_cell, values))) for number, values in block]
        if not block:
            return
        yield from (row for row in filled if row[1])


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else unicodedata.normalize("NFC", str(value))
