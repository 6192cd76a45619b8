"""``jaxrel decide``."""

from typing import Annotated

from jaxrel.app import values
from jaxrel.app.cli import terminal
from jaxrel.app.cli.arguments import (
    Cov,
    Example,
    File,
    Json,
    Samples,
    Seed,
    Settings,
    load_problem,
    method_options,
    option,
    read_option,
)
from jaxrel.app.cli.progress import Progress
from jaxrel.app.cli.reporter import Report, reporter
from jaxrel.app.options import RISKS
from jaxrel.errors import ReliabilityError

Risk = Annotated[
    str | None,
    option("--risk", "NAME", f"{' or '.join(RISKS)}, if not the file's."),
]
Constraint = Annotated[
    str | None,
    option("--beta", "B", "An annual target that every option must keep."),
]


def decide(
    file: File = None,
    example: Example = None,
    risk: Risk = None,
    beta: Constraint = None,
    cov: Cov = None,
    samples: Samples = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Find whether a proof load test is worth its cost and risk, and which."""
    options = method_options(None, cov, samples, None, seed)
    options = {name: options[name] for name in ("cov", "samples", "seed")} | {
        "risk": read_option("--risk", risk, values.one_of(RISKS, "risk")),
        "target_beta": read_option("--beta", beta, values.target),
    }
    with reporter(report, "decide", file) as page:
        problem = load_problem(file, example, settings)
        page.about(problem, options)

        from jaxrel.app.cli import decide_summary
        from jaxrel.app.report.decide import findings
        from jaxrel.methods.progress import reporting

        refusal = None
        try:
            with Progress() as progress, reporting(progress):
                decision = problem.decide(**options)
        except ReliabilityError as error:
            if error.result is None:
                if as_json:
                    terminal.show_json(decide_summary.record(problem, None, str(error)))
                raise
            decision, refusal = error.result, str(error)
        page.add(findings, decision, refusal)
        if as_json:
            terminal.show_json(decide_summary.record(problem, decision, refusal or ""))
        else:
            terminal.show(decide_summary.summary(problem, decision))
    # Raised out here, so that the report shows the nearest option.
    if refusal is not None:
        raise ReliabilityError(refusal)
