"""A document as plain text. Nothing in a table is wrapped, cut or read as markup."""

import textwrap
from collections.abc import Iterator

from rich.cells import cell_len

from jaxrel.app.documents.document import (
    Block,
    Code,
    Document,
    Fact,
    Facts,
    KeyFigure,
    Listing,
    Rows,
    Text,
    shown,
)
from jaxrel.app.documents.wording import harmless, one_line, with_note

_NOTE_WIDTH = 96


def render(document: Document) -> str:
    """All but the warnings, which belong on standard error."""
    return harmless("\n\n".join(filter(None, _paragraphs(document))))


def _paragraphs(document: Document) -> Iterator[str]:
    yield one_line(document.title)
    figures = map(_as_fact, shown(document.figures, as_report=False))
    yield _block(Facts([*figures, *shown(document.method, as_report=False)]))
    for section in shown(document.sections, as_report=False):
        blocks: Iterator[Block] = shown(section.blocks, as_report=False)
        yield from map(_block, blocks)


def _as_fact(figure: KeyFigure) -> Fact:
    return Fact(figure.label or figure.name, figure.line or with_note(figure.value, figure.note))


def _block(block: Block) -> str:
    match block:
        case Text(text) | Code(text):
            return text
        case Facts(rows) if rows:
            return _aligned(rows, "tt")
        case Listing() if block.rows:
            return _listing(block)
    return ""


def _listing(table: Listing) -> str:
    if table.excerpt is not None and table.excerpt.fewer is not None:
        table = table._replace(rows=table.excerpt.fewer)
    filled = table.filled
    rows = [[row[at] for at in filled] for row in (table.header, *table.rows)]
    body = _aligned(rows, "".join(table.kinds[at] for at in filled))
    lines = table.full_note("; --json has all").splitlines()
    note = (textwrap.fill(line, _NOTE_WIDTH, break_on_hyphens=False) for line in lines)
    return "\n".join(filter(None, (one_line(table.title), body, *note)))


def _aligned(rows: Rows, kinds: str) -> str:
    columns = []
    for kind, column in zip(kinds, zip(*rows, strict=True), strict=True):
        cells = [one_line(cell) for cell in column]
        width = max(map(cell_len, cells))
        padded = [(cell, " " * (width - cell_len(cell))) for cell in cells]
        columns.append([gap + cell if kind == "n" else cell + gap for cell, gap in padded])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
