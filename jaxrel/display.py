"""Results as tables: aligned text in a terminal, and HTML in a notebook."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, NamedTuple


class Table(NamedTuple):
    """Cells of plain text. Below a ``header``, all columns but the first align to the right."""

    rows: Sequence[Sequence[str]] = ()
    header: Sequence[str] = ()
    title: str = ""
    note: str = ""

    def cells(self) -> list[list[str]]:
        """The header, if there is one, and then the rows, all of one length."""
        rows = [self.header, *self.rows] if self.header else self.rows
        count = max(map(len, rows), default=0)
        return [[*row, *[""] * (count - len(row))] for row in rows]

    def text(self) -> str:
        cells, pad = self.cells(), str.rjust if self.header else str.ljust
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(pad, row[1:], widths[1:])]).rstrip()
            for row in cells
        ]
        return "\n".join(filter(None, [self.title, *lines, self.note]))

    def html(self) -> str:
        parts = []
        for number, row in enumerate(self.cells()):
            tag = "th" if self.header and number == 0 else "td"
            sides = ["left", *["right" if self.header else "left"] * (len(row) - 1)]
            cells = (
                f'<{tag} style="text-align: {side}">{_plain(cell)}</{tag}>'
                for side, cell in zip(sides, row, strict=True)
            )
            parts.append(f"<tr>{''.join(cells)}</tr>")
        title = self.title and f"<p><b>{_plain(self.title)}</b></p>"
        note = self.note and f"<p>{_plain(self.note)}</p>"
        return f"{title}<table>{''.join(parts)}</table>{note}"


def _plain(text: str) -> str:
    # A notebook reads what stands between two dollar signs as TeX, unless a tag parts them.
    return escape(text).replace("$", "<span>$</span>")


def as_text(result: Any) -> str:
    return "\n\n".join(table.text() for table in result._tables())


def as_html(result: Any) -> str:
    return "".join(table.html() for table in result._tables())


class Tabulated:
    """A result that shows as its ``_tables``. It comes before ``eqx.Module`` among the bases."""

    @abstractmethod
    def _tables(self) -> Iterable[Table]: ...

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)
