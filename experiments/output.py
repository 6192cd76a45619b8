"""An experiment's comparisons as text, as a CSV file and as a figure."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from experiments.comparison import Comparison
from jaxrel.app.plots.canvas import BLUE, GREY, INK, ORANGE, SERIES, canvas, legend
from jaxrel.studies.atomic import replacing

HEADER = ("value", "published", "reference", "jaxrel", "difference", "tolerance", "outcome")


def _cells(row: Comparison) -> tuple[str, ...]:
    decimals = 4 if 0 < row.tolerance < 0.01 else 3
    return (
        row.label,
        "" if row.published is None else str(row.published),
        f"{row.reference:.6g}",
        f"{row.computed:.{decimals}f}",
        f"{row.computed - row.reference:+z.{decimals}f}",
        f"{row.tolerance:g}",
        "within" if row.agrees else "OUTSIDE",
    )


def table(rows: Sequence[Comparison]) -> str:
    lines = [HEADER, *map(_cells, rows)]
    first, *others = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join(
        "  ".join([label.ljust(first), *map(str.rjust, cells, others)]) for label, *cells in lines
    )


def write_table(rows: Sequence[Comparison], path: Path) -> None:
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([HEADER, *map(_cells, rows)])


def _curves(axes: Any, rows: Sequence[Comparison]) -> dict[str, Any]:
    curves: dict[str, list[tuple[float, ...]]] = {}
    for row in rows:
        if row.point:
            published = float(str(row.published or "nan").lstrip(">"))
            name, x = row.point
            curves.setdefault(name, []).append((x, row.computed, published, row.reference))
    entries = {}
    for index, (name, points) in enumerate(curves.items()):
        x, computed, published, reference = zip(*sorted(points), strict=True)
        colour = SERIES[index % len(SERIES)]
        (entries[name],) = axes.plot(x, computed, color=colour, linewidth=1.2)
        axes.plot(x, published, "o", color=colour, fillstyle="none")
        axes.plot(x, reference, "+", color=colour)
    (entries["published"],) = axes.plot([], [], "o", color=INK, fillstyle="none")
    (entries["reference"],) = axes.plot([], [], "+", color=INK)
    return entries


def _differences(axes: Any, rows: Sequence[Comparison]) -> None:
    misses = [
        (row.computed - row.reference) / row.tolerance if row.tolerance else 2.0 * (not row.agrees)
        for row in rows
    ]
    axes.axhspan(-1, 1, color=GREY, alpha=0.15, linewidth=0)
    axes.axhline(0, color=GREY, linewidth=0.6)
    colours = [BLUE if row.agrees else ORANGE for row in rows]
    axes.scatter(range(1, len(rows) + 1), misses, s=12, c=colours)
    reach = 1.3 * max([1, *(abs(miss) for miss in misses if math.isfinite(miss))])
    axes.set(xlabel="row of the table", ylabel="(jaxrel − reference) / tolerance")
    axes.set_ylim(-reach, reach)
    axes.locator_params(axis="x", integer=True)


def write_figure(rows: Sequence[Comparison], labels: tuple[str, str] | None, path: Path) -> None:
    """jaxrel's curves through the published points, and each row's share of its tolerance."""
    figure, panels = canvas(2 if labels else 1, 1, 3)
    if labels:
        legend(figure, _curves(panels[0], rows))
        panels[0].set(xlabel=labels[0], ylabel=labels[1])
    _differences(panels[-1], rows)
    panels[0].set_title(path.stem, loc="left", fontsize=10)
    with replacing(path) as partial:
        figure.savefig(partial, format="png", dpi=130)
