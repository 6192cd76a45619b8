"""``jaxrel budget``."""

import unicodedata
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxrel.app import values
from jaxrel.app.cli import budget_measured, terminal
from jaxrel.app.cli.arguments import (
    Cov,
    Example,
    File,
    Json,
    Seed,
    Settings,
    load_problem,
    method_options,
    option,
    read_option,
)
from jaxrel.app.cli.progress import Progress
from jaxrel.app.cli.reporter import Report, reporter
from jaxrel.errors import InputError, ReliabilityError

if TYPE_CHECKING:
    from jaxrel.app.cli.budget_record import Assessment
    from jaxrel.app.model_file import ModelFile


Coverage = Annotated[
    str | None, option("--coverage", "P", "Of the expanded uncertainty. The default is 0.95.")
]
Samples = Annotated[
    str | None, option("--samples", "N", "Of the Monte Carlo check: a million, or 0 for none.")
]
Rank = Annotated[
    bool, typer.Option("--rank", help="FILE is a structure: find what to measure, and how well.")
]
Name = Annotated[str | None, option("--for", "NAME", "Like --rank, for this variable.")]
Measured = Annotated[
    list[str] | None,
    option(
        "--measured",
        "[LABEL=]RESULT",
        "A measurement of that variable: BUDGET.toml[:MEASURAND], or VALUE+-U. May be repeated.",
    ),
]
Factors = Annotated[
    list[str] | None,
    option("--factor", "F", "From the unit of the budgets to the variable's. Once, or for each."),
]
AddedStd = Annotated[
    str | None, option("--added-std", "S", "Further uncertainty, in the variable's unit.")
]
Update = Annotated[bool, typer.Option("--update", help="Update the prior instead of replacing it.")]
Robustness = Annotated[
    str | None,
    option("--robustness", "R", "How much β may change for a point of CoV. The default is 0.05."),
]
Permissible = Annotated[
    str | None, option("--permissible", "COV", "Validate against this CoV, not the derived one.")
]
Method = Annotated[
    str | None,
    option("--method", "NAME", "For β, as in run. The default is form, or auto with evidence."),
]


def budget(
    file: File = None,
    example: Example = None,
    coverage: Coverage = None,
    samples: Samples = None,
    rank: Rank = False,
    name: Name = None,
    measured: Measured = None,
    factors: Factors = None,
    added_std: AddedStd = None,
    update: Update = False,
    robustness: Robustness = None,
    permissible: Permissible = None,
    method: Method = None,
    cov: Cov = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Find the uncertainty of a measurement, or what to measure on a structure."""
    name = name and unicodedata.normalize("NFC", name).strip()
    is_structure = rank or name is not None
    _require(name, "--for NAME", measured=measured)
    _require(measured, "--measured", factor=factors, added_std=added_std, update=update)
    _require(measured, "--measured", permissible=permissible)
    _require(is_structure, "--rank or --for NAME", robustness=robustness, method=method, cov=cov)
    sources = budget_measured.parse(
        measured or [], [read_option("--factor", each, values.number) for each in factors or []]
    )
    files = [each.file for each in sources if each.file]
    _require(files or not is_structure, "a budget file", coverage=coverage, samples=samples)
    of_beta = method_options(method, cov, None, None, seed)
    of_beta["robustness"] = read_option("--robustness", robustness, values.probability)
    of_budget = {
        "coverage": read_option("--coverage", coverage, values.probability),
        "samples": read_option("--samples", samples, values.whole_number(0)),
        "seed": of_beta["seed"],
    }
    added = read_option("--added-std", added_std, values.positive_number) or 0.0
    limit = read_option("--permissible", permissible, values.probability)
    with reporter(report, "budget", file, *files) as page:
        problem = load_problem(file, example, settings)

        from jaxrel.app.cli import budget_record, budget_tables
        from jaxrel.app.model_file import contents_of
        from jaxrel.app.model_file.analyses.budget import options_for
        from jaxrel.app.report import budget as findings

        found: Any
        used = options_for(contents_of(problem), of_beta, update) if is_structure else {}
        used.pop("given", None)
        stated = {"factor": ", ".join(factors or []) or None, "added_std": added or None}
        page.about(problem, of_budget | (used or {"method": "GUM"}) | stated)
        try:
            with Progress():
                if is_structure:
                    unit = problem.units.get(name or "", "")
                    results = budget_measured.variables(sources, unit, added, of_budget)
                    page.about_budgets(results[1])
                    found = _assess(problem, name, *results, update, limit, of_beta)
                else:
                    found = problem.budget(**of_budget)
        except ReliabilityError as error:
            if as_json:
                terminal.show_json(budget_record.refusal(problem, error))
            raise
        page.add(findings.of_assessment if is_structure else findings.of_budget, found)
        if as_json:
            record = budget_record.of_assessment if is_structure else budget_record.of_budget
            terminal.show_json(record(problem, found))
        elif is_structure:
            terminal.show(budget_tables.assessment_summary(problem, found))
        else:
            terminal.show(budget_tables.budget_summary(problem, found))


def _require(needed: Any, what: str, **options: Any) -> None:
    for key, value in options.items():
        if value and not needed:
            raise InputError(f"--{key.replace('_', '-')} goes with {what}. Add that, or remove it.")


def _assess(
    problem: "ModelFile",
    name: str | None,
    measurements: dict[str, Any],
    budgets: Any,
    update: bool,
    permissible: float | None,
    options: dict[str, Any],
) -> "Assessment":
    from jaxrel.app.cli.budget_record import Assessment
    from jaxrel.assessment.measurements.permissible import ROBUSTNESS

    survey, again = problem.what_to_measure(name, **options), None
    if name is not None and measurements:
        if permissible is None:
            permissible = survey.requirements[name].permissible
        again = problem.reassess(
            name, measurements, update=update, permissible=permissible, **options
        )
    return Assessment(survey, options["robustness"] or ROBUSTNESS, name, again, update, budgets)
