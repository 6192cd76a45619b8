"""``jaxrel monitor``."""

from pathlib import Path
from typing import Annotated

import typer

from jaxrel import examples
from jaxrel.app import values
from jaxrel.app.cli.arguments import (
    Cov,
    DecimalMark,
    Example,
    File,
    Json,
    Method,
    Samples,
    Sampling,
    Seed,
    Settings,
    Sheet,
    Target,
    assignments,
    load_problem,
    method_options,
    option,
    read_option,
)
from jaxrel.app.cli.ranges import read_ranges
from jaxrel.app.cli.reporter import Report, reporter
from jaxrel.app.options import DECIMAL_MARKS
from jaxrel.errors import InputError

Steps = Annotated[
    str | None,
    typer.Argument(metavar="STEPS", help="A table with a row for each step: load and readings."),
]
MaxRisk = Annotated[
    str | None,
    option("--max-risk", "P", "Stop if the next step's pf is above this. Default 0.01."),
]
Follow = Annotated[
    bool, typer.Option("--follow", help="Keep running, and answer each time STEPS is saved.")
]
LookUp = Annotated[
    list[str] | None,
    option("--look-up", "NAME=A:B:N", "Tabulate the loads of STEPS against N readings."),
]


def monitor(
    file: File = None,
    steps: Steps = None,
    example: Example = None,
    beta: Target = None,
    max_risk: MaxRisk = None,
    follow: Follow = False,
    look_up: LookUp = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    method: Method = None,
    cov: Cov = None,
    samples: Samples = None,
    sampling: Sampling = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Judge each step of a proof load test, and the risk of the next."""
    if example is not None and steps is None:
        file, steps = None, file or str(examples.steps(example))
    if file is not None and steps is None:
        raise InputError("No steps are given. Name the model file, and then the table of steps.")
    if follow and look_up:
        raise InputError("--look-up is for before the test, and --follow for during it. Keep one.")
    options = method_options(method, cov, samples, sampling, seed) | {
        "target_beta": read_option("--beta", beta, values.target),
        "max_risk": read_option("--max-risk", max_risk, values.probability),
    }
    mark = read_option("--decimal", decimal, values.one_of(DECIMAL_MARKS, "decimal mark"))
    texts = assignments("--look-up", look_up, "NAME=A:B:N, as in --look-up strain=200:800:7")
    readings = read_ranges(texts, None, "--look-up") if texts else {}
    if follow and report:
        raise InputError("--follow never ends, so it writes no report. Run again after the test.")
    with reporter(report, "monitor", file, steps) as page:
        problem = load_problem(file, example, settings)
        page.about(problem, options)

        from jaxrel.app.cli.monitor_site import Site

        site = Site(problem, Path(str(steps)), options, decimal=mark, sheet=sheet, as_json=as_json)
        if readings:
            site.show_look_up(readings, page)
        elif follow:
            site.follow()
        else:
            site.show_steps(page)
