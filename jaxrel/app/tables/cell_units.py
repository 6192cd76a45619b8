"""A unit that is written in the cells, as in ``41.5 MPa``, and not only in the header."""

import re

from jaxrel.app.tables.header import is_bare_unit
from jaxrel.app.tables.notation import Cell, is_number

_WITH_UNIT = re.compile(r"(.*?\d) ?([^\W\d_]\S*|°C)")


def without_unit(cells: list[Cell], stated: str) -> tuple[list[Cell], str]:
    """The cells and the unit of a column. They stay as they are unless all agree on one unit."""
    first = next((cell for cell in cells if cell != ""), "")
    match = _WITH_UNIT.fullmatch(first[:80]) if isinstance(first, str) else None
    unit = stated or (match[2] if match and is_bare_unit(match[2]) else "")
    if not (match and unit and str(first).endswith(unit)):
        return cells, stated
    distinct = set(cells)
    if not stated and any(map(is_number, distinct)):
        return cells, stated
    bare: dict[Cell, Cell] = {
        cell: number
        for cell in distinct
        if isinstance(cell, str) and is_number(number := cell.removesuffix(unit).rstrip())
    }
    return ([bare.get(cell, cell) for cell in cells], unit) if first in bare else (cells, stated)
