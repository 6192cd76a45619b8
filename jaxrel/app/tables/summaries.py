"""Rows at the foot of a table that sum up those above, and would pass for more records."""

import re
import warnings
from collections.abc import Iterable, Iterator

from jaxrel.app.tables.notation import Row
from jaxrel.errors import ReliabilityWarning

_SUMS = r"(grand |sub)?total[es]?|totaal|sum|som|summe|gesamt"
_STATISTICS = (
    r"average|avg|mean( value)?|gemiddelde?|mittel(wert)?|moyenne|median|variance|count"
    r"|(standard|std?\.?) ?dev(iation)?|std|s\.?d|standaard(afwijking|deviatie)|standardabweichung"
    r"|c\.?o\.?v|cv|coefficient of variation|min(imum)?|max(imum)?"
)
_SUM, _ANY = (
    re.compile(rf"({words})\.?( ?[\[(][^\])]*[\])])? ?:?", re.IGNORECASE)
    for words in (_SUMS, f"{_SUMS}|{_STATISTICS}")
)
_MOST = 12


def without_summaries(source: str, rows: Iterable[Row], statistics: bool) -> Iterator[Row]:
    """The rows up to a last few that are called total, or with ``statistics`` mean or the like."""
    is_summary = (_ANY if statistics else _SUM).fullmatch
    held: list[Row] = []
    has_records = has_warned = False
    for row in rows:
        if has_records and len(held) < _MOST and is_summary(_label(row)):
            held.append(row)
            continue
        if held:
            if not has_warned:
                has_warned = True
                _warn(
                    source,
                    held[0],
                    "is read as a record, since other rows follow it. If it is a summary, remove "
                    "it and any others.",
                )
            yield from held
            held.clear()
        has_records = has_records or not is_summary(_label(row))
        yield row
    for row in held:
        _warn(
            source,
            row,
            "is taken for a summary of the rows above, and is left out. If it is one of them, "
            "give it another name.",
        )


def _warn(source: str, row: Row, fate: str) -> None:
    message = f"{source}, row {row[0]}: '{_label(row)}' {fate}"
    warnings.warn(message, ReliabilityWarning, stacklevel=5)


def _label(row: Row) -> str:
    first = row[1][0] or next((cell for cell in row[1] if cell != ""), "")
    return first if isinstance(first, str) else ""
