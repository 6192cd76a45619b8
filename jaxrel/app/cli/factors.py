"""``jaxrel factors``."""

from typing import Annotated

import typer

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
    assignments,
    load_problem,
    method_options,
    option,
    read_option,
)
from jaxrel.app.cli.progress import Progress
from jaxrel.app.cli.reporter import Report, reporter
from jaxrel.errors import InputError, ReliabilityError

Period = Annotated[
    str | None, option("--reference-period", "YEARS", "The reference period, if not the file's.")
]
Vary = Annotated[
    list[str] | None,
    option("--vary", "NAME=LOW:HIGH", "Find its effect on the margin. May be repeated."),
]
Screen = Annotated[
    bool, typer.Option("--screen", help="Vary one at a time only, with no factorial design.")
]
Nominal = Annotated[
    str | None,
    option("--nominal", "X", "With no file: convert an old nominal strength of concrete."),
]
Guaranteed = Annotated[
    str | None,
    option("--guaranteed", "X", "With no file: convert an old guaranteed strength of steel."),
]
KnownCov = Annotated[str | None, option("--known-cov", "COV", "The CoV of that strength.")]
Cement = Annotated[
    str | None,
    option("--cement", "CLASS", "325 or stronger, if the nominal strength is that at 28 days."),
]


def factors(
    file: File = None,
    example: Example = None,
    beta: Target = None,
    period: Period = None,
    vary: Vary = None,
    screen: Screen = False,
    method: Method = None,
    cov: Cov = None,
    samples: Samples = None,
    sampling: Sampling = None,
    seed: Seed = None,
    settings: Settings = None,
    nominal: Nominal = None,
    guaranteed: Guaranteed = None,
    known_cov: KnownCov = None,
    cement: Cement = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Adjust partial factors to a structure, and check it with them."""
    options = method_options(method, cov, samples, sampling, seed)
    if any(text is not None for text in (nominal, guaranteed, known_cov, cement)):
        others = (file, example, beta, period, vary, screen, settings, report)
        if any((*others, method, cov, samples, sampling)):
            raise InputError(
                "--nominal and --guaranteed print a variable for a model file. Give them with "
                "--known-cov, and with no file and no option of an analysis."
            )
        _convert(nominal, guaranteed, known_cov, cement, as_json)
        return
    target = read_option("--beta", beta, _target)
    years = read_option("--reference-period", period, values.positive_number)
    levels = {
        name: read_option(f"--vary {name:.60}", text, _levels)
        for name, text in assignments(
            "--vary", vary, "NAME=LOW:HIGH, as in R.cov=0.05:0.15"
        ).items()
    }
    with reporter(report, "factors", file) as page:
        problem = load_problem(file, example, settings)
        page.about(problem, options)

        from jaxrel.app.cli import factors_summary
        from jaxrel.app.report.factors import findings
        from jaxrel.methods.progress import reporting

        asked = {"target_beta": target, "reference_period": years, "vary": levels or None}
        try:
            with Progress() as progress, reporting(progress):
                found = problem.factors(screen=screen, **asked, **options)
        except ReliabilityError as error:
            if as_json:
                terminal.show_json(factors_summary.refusal(problem, str(error)))
            raise
        page.add(findings, found)
        if as_json:
            terminal.show_json(factors_summary.record(problem, found))
        else:
            terminal.show(factors_summary.summary(problem, found))


def _target(text: str) -> float | str:
    """A name stays one, as it also says that the target is annual."""
    number = values.target(text)
    return text if text.strip()[:1].isalpha() else number


def _levels(text: str) -> list[float]:
    if text.count(":") != 1:
        raise InputError("write two levels as LOW:HIGH, as in 0.05:0.15.")
    return [values.number(end) for end in text.split(":")]


def _convert(
    nominal: str | None,
    guaranteed: str | None,
    known_cov: str | None,
    cement: str | None,
    as_json: bool,
) -> None:
    from jaxrel.app.cli.factors_historic import converted

    lines, record = converted(
        read_option("--nominal", nominal, values.positive_number),
        read_option("--guaranteed", guaranteed, values.positive_number),
        read_option("--known-cov", known_cov, values.probability),
        read_option("--cement", cement, values.one_of(("325", "stronger"), "cement")),
    )
    if as_json:
        terminal.show_json(record)
    else:
        terminal.show(lines)
