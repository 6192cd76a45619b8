"""``jaxrel plan``."""

from typing import Annotated

import typer

from jaxrel.app import values
from jaxrel.app.cli import terminal
from jaxrel.app.cli.arguments import (
    Example,
    File,
    Json,
    Seed,
    Settings,
    Target,
    load_problem,
    option,
    read_option,
)
from jaxrel.app.cli.progress import Progress
from jaxrel.app.cli.reporter import Report, reporter
from jaxrel.errors import ReliabilityError

Optimise = Annotated[
    bool,
    typer.Option(
        "--optimise",
        "--optimize",
        help="Search within [plan.optimise]. This is the default if the file has no tests.",
    ),
]
Cov = Annotated[
    str | None,
    option("--cov", "C", "The CoV of each section's pf. The default is 0.03."),
]


def plan(
    file: File = None,
    example: Example = None,
    optimise: Optimise = False,
    beta: Target = None,
    cov: Cov = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Evaluate a plan of load tests, or find where to load and how much."""
    target = read_option("--beta", beta, values.target)
    options = {
        "cov": read_option("--cov", cov, values.probability),
        "seed": read_option("--seed", seed, values.whole_number(0)),
    }
    refusal = None
    with reporter(report, "plan", file) as page:
        problem = load_problem(file, example, settings)

        from jaxrel.app.cli import plan_summary
        from jaxrel.app.model_file import contents_of
        from jaxrel.app.report.plan import findings

        planner = problem.plan(target_beta=target, **options)
        page.about(problem, options | {"method": "is"})
        if planner.table is not None and report is not None:
            page._take_checksums(
                contents_of(problem).toml.name, *sorted(contents_of(problem).toml.linked)
            )
        optimise = optimise or (not planner.tests and planner.limits is not None)
        try:
            with Progress("Searching" if optimise else "Sampling"):
                found = planner.optimise() if optimise else planner.evaluate()
                planner.before()
        except ReliabilityError as error:
            if error.result is None:
                if as_json:
                    record = plan_summary.record(problem, planner, None, optimise, str(error))
                    terminal.show_json(record)
                raise
            found, refusal = error.result, str(error)
        page.add(findings, planner, found, optimise, refusal)
        if as_json:
            terminal.show_json(plan_summary.record(problem, planner, found, optimise, refusal))
        else:
            terminal.show(plan_summary.summary(problem, planner, found, optimise))
    # Raised only now, so that the report shows the nearest plan.
    if refusal is not None:
        raise ReliabilityError(refusal)
