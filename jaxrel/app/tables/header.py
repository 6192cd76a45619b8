"""Which row is the header, and the name and the unit of each column."""

import re
from collections.abc import Collection, Sequence

from jaxrel.app.tables.notation import Cell, Row, is_number

SEARCHED = 50
"""The header is among the first so many rows that are not empty."""
_UNIT = re.compile(r"([^\[(]*)(?:\[([^\[\]]*)\]|\(([^()]*)\))")
_BARE_UNIT = re.compile(
    r"[-%‰]|lbs?|kips?|ft|mph|[µμ]ε"
    r"|(?:(?:[kMG]?(?:N|Pa)|[kcmµμ]?m|kg|t|s|h|°C|years?|strain)\^?[234²³]?[/·. ]?){1,3}"
)
_WITH_UNIT = re.compile(r"(.*?\d) ?([^\W\d_]\S*|°C)")
_LIKE_A_VALUE = re.compile(r"(?:[-+−]|[<>≤≥~≈]=? ?)?[.,]?\d\S*")
_FOR_A_VALUE = re.compile(
    r"[-+]?inf(?:inity)?|nan|n[/.]?a\.?|null|\?+|#[a-z/0]+[!?]|#n/[av]"
    r"|(?:about|approx\.?|ca\.?|circa) ?[-+−]?\d.*",
    re.IGNORECASE,
)


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def name_and_unit(cell: Cell) -> tuple[str, str]:
    """``load [kN]`` and ``load (kN)`` have a unit. ``loads[0]`` has none."""
    text = " ".join(as_text(cell).split())
    if match := _UNIT.fullmatch(text):
        name, unit = match[1], (match[2] or match[3] or "").strip()
        if not unit.isdigit() or name.endswith(" "):
            return name.strip(), unit
    return text, ""


def loosely(name: str) -> str:
    """What ``Proof load`` and ``proof_load``, or ``R mean`` and ``R.mean``, have in common."""
    return re.sub(r"[\s_.\-]+", "_", name.casefold()).strip("#_")


def named_cells(cells: Sequence[Cell], names: Collection[str]) -> int:
    known = set(map(loosely, names))
    return sum(loosely(name_and_unit(cell)[0]) in known for cell in cells if cell != "")


def find_header(rows: Sequence[Row], names: Collection[str]) -> int | None:
    """The place of the header among the first rows, or None if the numbers start at once.

    It is the row with most of the expected ``names``, or else the widest above the numbers.
    """
    counts = [named_cells(cells, names) for _, cells in rows]
    if any(counts):
        # A note above the table may name a column too, but stands beside a value.
        ranks = [
            (count, not any(map(is_number, cells)), len(cells))
            for count, (_, cells) in zip(counts, rows, strict=True)
        ]
        return ranks.index(max(ranks))
    widths = [len(cells) for _, cells in rows]
    usual = max(set(widths), key=lambda width: (widths.count(width), width))
    wide = [place for place, width in enumerate(widths) if width >= usual]
    # Above bare numbers, a cell such as "28 s" or "10 m" is a heading.
    valued = [place for place in wide if _has_value(rows[place])]
    first = next(iter(valued or [place for place in wide if _has_quantity(rows[place])]), None)
    if first is None:
        return widths.index(usual)
    above = [place for place in range(first) if not is_units(rows[place][1])]
    # A header such as "t, m" reads as units too.
    above = above or list(range(first))
    return max(above, key=lambda place: (min(widths[place], usual), place), default=None)


def _has_value(row: Row) -> bool:
    # A mistyped first value must not pass for a header.
    if len(row[1]) == 1 and _FOR_A_VALUE.fullmatch(str(row[1][0])):
        return True
    return any(is_number(cell) or _LIKE_A_VALUE.fullmatch(str(cell)) for cell in row[1])


def _has_quantity(row: Row) -> bool:
    parts = (str(cell).rpartition(" ") for cell in row[1])
    return any(is_number(value) and _is_bare_unit(unit) for value, _, unit in parts)


def _is_bare_unit(text: str) -> bool:
    return _BARE_UNIT.fullmatch(text) is not None


def unit_in(cell: Cell) -> str | None:
    """The unit that a cell holds and nothing else: a common one, or any in brackets."""
    if _is_bare_unit(text := as_text(cell)):
        return text
    name, unit = name_and_unit(cell)
    return unit if name == "" and not is_number(unit) else None


def is_units(cells: Sequence[Cell]) -> bool:
    """Whether a row holds nothing but units."""
    return None not in map(unit_in, cells)


def without_unit(cells: list[Cell], stated: str) -> tuple[list[Cell], str]:
    """The cells and the unit of a column whose cells are written like ``41.5 MPa``.

    They stay as they are unless all agree on one unit.
    """
    first = next((cell for cell in cells if cell != ""), "")
    match = _WITH_UNIT.fullmatch(first[:80]) if isinstance(first, str) else None
    unit = stated or (match[2] if match and _is_bare_unit(match[2]) else "")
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
