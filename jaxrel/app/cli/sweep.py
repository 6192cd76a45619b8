"""``jaxrel sweep``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from jaxrel.app import values
from jaxrel.app.cli import terminal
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
    assignments,
    load_problem,
    method_options,
    option,
    read_option,
)
from jaxrel.app.cli.destinations import check_destination
from jaxrel.app.cli.progress import CaseProgress
from jaxrel.app.cli.ranges import FORMS, read_ranges
from jaxrel.app.cli.reporter import Page, Report, reporter
from jaxrel.app.options import DECIMAL_MARKS
from jaxrel.app.result_files import write_results
from jaxrel.errors import InputError, ReliabilityError

if TYPE_CHECKING:
    from jaxrel.app.model_file import ModelFile

_FORMATS = (".csv", ".nc")

Vary = Annotated[
    list[str] | None,
    option(
        "--vary",
        "NAME=A:B:N",
        "N values from A to B, or a list A,B,C, for a constant or a parameter such as "
        "R.mean. Repeat it for a grid.",
    ),
]
Hypercube = Annotated[
    str | None,
    option("--hypercube", "N", "N points of a Latin hypercube, with --vary NAME=A:B."),
]
Cases = Annotated[
    str | None,
    option("--cases", "TABLE", "A CSV, TSV or xlsx file with a row per case."),
]
Out = Annotated[
    str | None,
    option("--out", "FILE", "Where the results go: a .csv or a .nc file."),
]
Workers = Annotated[str | None, option("--workers", "N", "Start N Dask workers on this machine.")]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "Join a Dask cluster.")]


def sweep(
    file: File = None,
    example: Example = None,
    vary: Vary = None,
    hypercube: Hypercube = None,
    cases: Cases = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    out: Out = None,
    method: Method = None,
    cov: Cov = None,
    samples: Samples = None,
    sampling: Sampling = None,
    seed: Seed = None,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Find the reliability of many cases.

    If it is interrupted, the same command goes on from where it was.
    """
    points = read_option("--hypercube", hypercube, values.whole_number(2))
    options: dict[str, Any] = method_options(method, cov, samples, sampling, seed) | {
        "vary": read_ranges(assignments("--vary", vary, FORMS), points),
        "hypercube": points,
        "cases": cases,
        "decimal": read_option("--decimal", decimal, values.one_of(DECIMAL_MARKS, "decimal mark")),
        "sheet": sheet,
        "workers": read_option("--workers", workers, values.whole_number(1)),
        "scheduler": scheduler,
    }
    if not vary and (cases is None or points):
        raise InputError("Nothing is varied. Give --vary NAME=FIRST:LAST:COUNT, or --cases TABLE.")
    if out is None:
        raise InputError("--out is missing. Name a file for the results, as in --out results.csv.")
    check_destination("--out", Path(out), _FORMATS, [file, cases])
    with reporter(report, "sweep", file, cases) as page:
        problem = load_problem(file, example, settings)

        from jaxrel.app.model_file import contents_of

        check_destination("--out", Path(out), _FORMATS, contents_of(problem).toml.linked)
        for name in assignments("--set", settings, "").keys() & options["vary"]:
            raise InputError(f"'{name}' is given to both --set and --vary. Keep one of them.")
        page.about(problem, options | {"vary": None, "cases": None, "scheduler": None})
        _sweep(problem, options, out, as_json, page)


def _sweep(
    problem: "ModelFile", options: dict[str, Any], out: str, as_json: bool, page: Page
) -> None:
    from jaxrel.app.cli import sweep_summary
    from jaxrel.app.report.sweep import findings
    from jaxrel.methods.progress import reporting
    from jaxrel.studies.checkpoint import remove

    path, checkpoint = Path(out), Path(f"{out}.checkpoint")
    try:
        with CaseProgress() as progress, reporting(progress):
            results = problem.sweep(checkpoint=checkpoint, **options)
    except ReliabilityError as error:
        if as_json:
            terminal.show_json(sweep_summary.refusal(problem, error))
        raise
    try:
        write_results(results, path)
    except OSError as error:
        raise InputError(
            f"--out {path}: cannot be written: {error.strerror}. Mend that and run the same "
            f"command again: the finished cases are kept in {checkpoint}."
        ) from None
    remove(checkpoint)
    page.add(findings, results, out)
    if as_json:
        terminal.show_json(sweep_summary.record(problem, results, out))
    else:
        terminal.show(sweep_summary.summary(problem, results, out))
    if not results["converged"].any():
        raise ReliabilityError(f"every case is flagged. {out} has the reasons under 'message'.")
