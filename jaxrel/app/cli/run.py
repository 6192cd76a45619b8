"""``jaxrel run``."""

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
    load_problem,
    method_options,
)
from jaxrel.app.cli.progress import Progress
from jaxrel.app.cli.reporter import Report, reporter
from jaxrel.errors import ReliabilityError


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
    report: Report = None,
) -> None:
    """Find the reliability index, and what drives it."""
    options = method_options(method, cov, samples, sampling, seed)
    with reporter(report, "run", file) as page:
        problem = load_problem(file, example, settings)

        from jaxrel.app.model_file import contents_of

        page.about(problem, options)

        from jaxrel.app.cli import run_record, run_summary
        from jaxrel.methods.progress import reporting

        try:
            with Progress() as progress, reporting(progress):
                result = problem.run(
                    sensitivities=contents_of(problem).has_quick_slopes(options), **options
                )
        except ReliabilityError as error:
            if as_json:
                terminal.show_json(run_record.refusal(problem, error))
            raise
        if report is not None:
            from jaxrel.app.report.run import findings

            page.add(findings, result, page.seed)
        if as_json:
            terminal.show_json(run_record.record(problem, result))
        else:
            terminal.show(run_summary.summary(problem, result))
