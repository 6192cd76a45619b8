"""``jaxrel run``."""

from typing import Annotated

import typer

from jaxrel.app import values
from jaxrel.app.cli import terminal
from jaxrel.app.cli.arguments import Example, File, Json, Seed, Settings, load_problem, read_option
from jaxrel.app.cli.progress import Progress
from jaxrel.app.options import METHODS, SAMPLINGS
from jaxrel.errors import ReliabilityError

Method = Annotated[
    str | None,
    typer.Option("--method", metavar="NAME", help=f"{', '.join(METHODS)}. The default is auto."),
]
Cov = Annotated[
    str | None,
    typer.Option("--cov", metavar="C", help="Sample until pf has this CoV. The default is 0.01."),
]
Samples = Annotated[
    str | None,
    typer.Option("--samples", metavar="N", help="Draw this many samples; with --cov, at most."),
]
Sampling = Annotated[
    str | None,
    typer.Option("--sampling", metavar="NAME", help=f"The points: {', '.join(SAMPLINGS)}."),
]


def run(
    file: File = None,
    example: Example = None,
    method: Method = None,
    cov: Cov = None,
    samples: Samples = None,
    sampling: Sampling = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Find the reliability index, and what drives it."""
    options = {
        "method": read_option("--method", method, values.one_of(METHODS, "method")),
        "cov": read_option("--cov", cov, values.positive_number),
        "samples": read_option("--samples", samples, values.whole_number(1)),
        "sampling": read_option("--sampling", sampling, values.one_of(SAMPLINGS, "sampling")),
        "seed": read_option("--seed", seed, values.whole_number(0)),
    }
    problem = load_problem(file, example, settings)

    from jaxrel.app.cli import run_record, run_summary
    from jaxrel.methods.progress import reporting

    try:
        with Progress() as progress, reporting(progress):
            result = problem.run(sensitivities=True, **options)
    except ReliabilityError as error:
        if as_json:
            terminal.show_json(run_record.refusal(problem, error))
        raise
    if as_json:
        terminal.show_json(run_record.record(problem, result))
    else:
        terminal.show(run_summary.summary(problem, result))
