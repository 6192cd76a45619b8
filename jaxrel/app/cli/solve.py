"""``jaxrel solve``."""

from typing import Annotated

from jaxrel.app import values
from jaxrel.app.cli import terminal
from jaxrel.app.cli.arguments import (
    Cov,
    Example,
    File,
    Json,
    Method,
    Samples,
    Sampling,
    Seed,
    Settings,
    Target,
    load_problem,
    method_options,
    option,
    read_option,
)
from jaxrel.app.cli.progress import Progress
from jaxrel.app.cli.reporter import Report, reporter
from jaxrel.errors import InputError, ReliabilityError

Name = Annotated[
    str | None,
    option("--for", "NAME", "The constant, or a parameter such as R.mean."),
]
Between = Annotated[
    str | None,
    option("--between", "A:B", "Search only from A to B. One may be left out."),
]


def solve(
    file: File = None,
    example: Example = None,
    name: Name = None,
    beta: Target = None,
    between: Between = None,
    method: Method = None,
    cov: Cov = None,
    samples: Samples = None,
    sampling: Sampling = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Find the value that reaches a target, such as a proof load."""
    if name is None:
        raise InputError("Say what to solve for, as in --for proof_load or --for R.mean.")
    options = method_options(method, cov, samples, sampling, seed)
    target = read_option("--beta", beta, values.target)
    limits = read_option("--between", between, _limits)
    with reporter(report, "solve", file) as page:
        problem = load_problem(file, example, settings)
        page.about(problem, options)

        from jaxrel.app.cli import solve_summary

        try:
            with Progress("Searching"):
                solution = problem.solve(name, target_beta=target, between=limits, **options)
        except ReliabilityError as error:
            if as_json and error.result is not None:
                terminal.show_json(solve_summary.record(problem, error.result, str(error)))
            raise
        if report is not None:
            from jaxrel.app.report.solve import findings

            page.add(findings, solution, page.seed)
        if as_json:
            terminal.show_json(solve_summary.record(problem, solution))
        else:
            terminal.show(solve_summary.summary(problem, solution))


def _limits(text: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise InputError("write A:B, as in 1000:3000, or 0: for no upper limit.")
    lower, upper = (
        values.number(end) if end.strip() else sign * float("inf")
        for end, sign in zip(text.split(":"), (-1, 1), strict=True)
    )
    if lower >= upper:
        raise InputError("the first value must be below the second.")
    return lower, upper
