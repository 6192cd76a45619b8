"""The section of a report on its random fields."""

from collections.abc import Iterator

from jaxrel.app.cli import fields_summary
from jaxrel.app.model_file import ModelFile
from jaxrel.app.plots.fields import random_field
from jaxrel.app.report.parts import Block, Plot, Section, Table
from jaxrel.methods.result import Result

_MOST_PLOTS = 6
_NOTE = (
    "The size of α is that of all points together. If less than all the variance is kept, short "
    "waves make up the rest, so each point has the stated distribution."
)


def random_fields(problem: ModelFile, result: Result, seed: int | None) -> Iterator[Section]:
    if not (rows := fields_summary.rows(problem.model, result)):
        return
    blocks: list[Block] = [Table(fields_summary.HEADER, rows, "cnntnn", note=_NOTE)]
    for name, *_ in rows[:_MOST_PLOTS]:
        design, unit = (result.design_point or {}).get(name), problem.units.get(name)
        figure = random_field(problem.model, name, design_point=design, unit=unit, seed=seed)
        caption = f"Realisations of {name}, and the band that holds 90 % of them at each point."
        if problem.given or result.years is not None:
            caption += " They are drawn before the evidence and any survival, which β allows for."
        blocks.append(Plot(figure, caption))
    yield Section("Random fields", blocks)
