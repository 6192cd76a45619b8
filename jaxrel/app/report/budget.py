"""The report of an uncertainty budget, and of the measurements of a structure."""

from collections.abc import Iterator
from pathlib import Path

from jaxrel.app.cli import budget_tables as tables
from jaxrel.app.cli.budget_record import Assessment
from jaxrel.app.cli.run_record import verdict
from jaxrel.app.model_file import ModelFile, contents_of
from jaxrel.app.plots.measurements import budget_shares, parameter_curves
from jaxrel.app.report import run
from jaxrel.app.report.inputs import inputs
from jaxrel.app.report.parts import Block, Findings, KeyFigure, Plot, Section, Verdict
from jaxrel.assessment.budget import Budget
from jaxrel.assessment.budget.monte_carlo import rounded

_METHOD = "The law of propagation of uncertainty (JCGM 100:2008), with exact derivatives."
_SYMBOLS = (
    "u is the standard uncertainty, dof its degrees of freedom, k the coverage factor, and U = k u "
    "the expanded uncertainty."
)


def of_budget(problem: ModelFile, budget: Budget) -> Findings:
    lines = tables.lines(problem, budget)
    figures = [
        KeyFigure(
            str(line.entry),
            f"{rounded(line['value'], line['u'])} {line.unit}".strip(),
            f"u = {rounded(line['u'], line['u'])}, U = {rounded(line['expanded'], line['u'])} "
            f"(k = {line['k']:.2f})",
        )
        for line in lines[:3]
    ]
    headline = lines[0].statement if len(lines) == 1 else f"{len(lines):,} measurands"
    check = f"Monte Carlo (JCGM 101:2008) with {budget.samples:,} samples."
    if not budget.samples:
        check = "The linear result was not checked."
        outcome = Verdict("plain", headline, check, figures)
    elif all(line.checked("validated") for line in lines):
        outcome = Verdict("plain", headline, "The Monte Carlo check agrees.", figures)
    elif all(line.checked("linear") for line in lines):
        outcome = Verdict(
            "open", headline, "Take the interval from the Monte Carlo check.", figures
        )
    else:
        reason = "Use the Monte Carlo result below, and not these figures."
        outcome = Verdict("bad", "The linear result does not hold", reason, figures)
    sections = [Section("The budget", list(_blocks(problem, budget)))]
    return Findings(outcome, sections, [("Method", _METHOD), ("Check", check)])


def _blocks(problem: ModelFile, budget: Budget) -> Iterator[Block]:
    lines = tables.lines(problem, budget)
    results = tables.results(lines)
    yield results._replace(title="Result", note=f"{_SYMBOLS} {results.note}".strip())
    for line in lines[: tables.MOST_BUDGETS]:
        table = tables.contributions(problem, line)
        # On paper this table is tight, and a share would lose its sign to the next line.
        rows = [[cell.replace(" %", "\N{NO-BREAK SPACE}%") for cell in row] for row in table.rows]
        yield table._replace(rows=rows)
        if shares := {name: x for name, x in line.by_input("shares").items() if x}:
            yield Plot(
                budget_shares(shares), f"Each input's share of the variance of {line.entry}."
            )
    yield from tables.correlations(budget)
    yield from tables.checks(lines)


def of_assessment(problem: ModelFile, found: Assessment) -> Findings:
    survey, sections = found.survey, []
    if found.reassessment is not None:
        sections.append(Section("With the measurements", [tables.outcomes(problem, found)]))
    sections += run.influence(problem, survey.result, "What to measure")
    if survey.requirements:
        caption = "β against the mean and the standard deviation, each with the other fixed."
        plot = Plot(parameter_curves(survey, problem.units), caption)
        sections.append(Section("How well to measure", [tables.requirements(problem, found), plot]))
    for source, budget in found.budgets:
        title = f"The budget in {Path(contents_of(source).toml.name).name}"
        stated = [x for x in inputs(source).blocks if getattr(x, "title", "") != "Variables"]
        sections.append(Section(title, [*stated, *_blocks(source, budget)]))
    again, method = found.reassessment, run.method(survey.result)
    if again is not None and again.prior.method != survey.result.method:
        method.append(("Method for the update", again.prior.message))
    return Findings(_verdict(problem, found), sections, method)


def _verdict(problem: ModelFile, found: Assessment) -> Verdict:
    survey, again = found.survey, found.reassessment
    figures = [run.beta_figure("β before measuring", again.prior if again else survey.result)]
    if again is None:
        figures += [
            KeyFigure(
                f"Permissible u of {name}",
                f"{each.permissible_std:.3g} {problem.units.get(name, '')}".strip(),
                f"set by {'robustness' if each.governs == 'robustness' else 'the prior'}",
            )
            for name, each in survey.requirements.items()
        ]
        return Verdict("plain", f"{survey.ranking[0]} has the largest influence", "", figures)
    lowest = min((each.result for each in again.outcomes.values()), key=lambda result: result.beta)
    figures.append(run.beta_figure("Lowest β with a measurement", lowest))
    failed = [label for label, each in again.outcomes.items() if not each.passes]
    reason = "Every measurement is within the permissible uncertainty."
    if failed:
        reason = f"Above the permissible uncertainty: {', '.join(failed)}."
    if (target := verdict(problem, lowest)) is not None:
        reason = f"With the lowest β, the target of {problem.target_beta:g} is {target}. {reason}"
    if target == "not met":
        return Verdict("bad", tables.span(found), reason, figures)
    if failed or target == "undecided":
        return Verdict("open", tables.span(found), reason, figures)
    return Verdict("good" if target else "plain", tables.span(found), reason, figures)
