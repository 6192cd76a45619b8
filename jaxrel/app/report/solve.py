"""The report of a search for the value that reaches a target."""

from jaxrel.app import plots
from jaxrel.app.cli.figures import interval_text, to_its_error
from jaxrel.app.model_file import ModelFile, contents_of, unit_of
from jaxrel.app.plots.canvas import label
from jaxrel.app.report import run
from jaxrel.app.report.parts import Findings, KeyFigure, Plot, Section, Verdict
from jaxrel.assessment.solving import Solution


def findings(problem: ModelFile, solution: Solution, seed: int | None = None) -> Findings:
    assert solution.result is not None
    name = solution.name
    solved, unit = (
        ModelFile(contents_of(problem).changed({name: solution.value})),
        unit_of(name, problem.units),
    )
    curve = plots.beta_curve(solution, xlabel=label(name, unit))
    caption = f"β against {name}, at the values that the search tried."
    sections = [
        Section("The search", [Plot(curve, caption)]),
        *run.over_years(solved, solution.result),
        *run.components(solution.result, solution.target_beta),
        *run.influence(solved, solution.result),
        *run.updating(solved, seed),
    ]
    method = [(f"{key} at the solution", text) for key, text in run.method(solution.result)]
    if solution.error is not None:
        method.append(("Error of the value", f"A standard error of {solution.error:.2g}."))
    found = {name: f"{to_its_error(solution.value, solution.error)} (solved for)"}
    return Findings(_verdict(problem, solution, unit), sections, method, found)


def _verdict(problem: ModelFile, solution: Solution, unit: str | None) -> Verdict:
    assert solution.result is not None
    value = f"{to_its_error(solution.value, solution.error)} {unit or ''}".strip()
    interval = solution.interval
    note = run.NO_ERROR if interval is None else interval_text(interval, solution.error)
    figures = [KeyFigure(solution.name, value, note), run.beta_figure("β there", solution.result)]
    if (target := run.target_figure(problem, solution.target_beta)).note:
        figures.append(target)
    reason = ""
    if solution.failure_in_test is not None:
        figures.append(run.pf_figure("Failing in the test", solution.failure_in_test))
        reason = f"β holds only once the test is survived: {'; '.join(solution.test_evidence)}."
    headline = f"β = {solution.target_beta:g} is reached at {solution.name} = {value}"
    return Verdict("plain", headline, reason, figures)
