"""Aligned columns of plain text. Nothing is wrapped, cut or read as markup."""

from collections.abc import Sequence

from rich.cells import cell_len

from jaxrel.app.cli.terminal import one_line


def table(rows: Sequence[Sequence[str]], alignment: str, *, header: bool = False) -> str:
    """``alignment`` has < or > for each column. One that is empty below its header is left out."""
    columns = []
    for side, column in zip(alignment, zip(*rows, strict=True), strict=True):
        cells = [one_line(cell) for cell in column]
        if any(cells[header:]):
            width = max(map(cell_len, cells))
            padded = [(cell, " " * (width - cell_len(cell))) for cell in cells]
            columns.append([cell + gap if side == "<" else gap + cell for cell, gap in padded])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
