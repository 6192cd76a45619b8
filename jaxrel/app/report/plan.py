"""The report of a plan of load tests."""

from jaxrel.app.cli import plan_summary
from jaxrel.app.cli.result_record import beta_text
from jaxrel.app.model_file import Problem
from jaxrel.app.model_file.file_plan import FilePlanner
from jaxrel.app.plots import bridge
from jaxrel.app.report import run
from jaxrel.app.report.parts import (
    Block,
    Facts,
    Findings,
    KeyFigure,
    Plot,
    Section,
    Table,
    Verdict,
)
from jaxrel.assessment.plans import Plan


def findings(
    problem: Problem, planner: FilePlanner, plan: Plan, optimised: bool, refusal: str | None
) -> Findings:
    note = "Effects are in kNm and kN. Sagging is positive. The system fails if any section does."
    rows = plan_summary.section_rows(planner, plan)
    results: list[Block] = [
        Plot(bridge.section_betas(planner.before(), plan), "β of each section."),
        Table(plan_summary.SECTION_HEADER, rows, "cnnnnt", note=note),
    ]
    sections = [Section("The tests", _tests(planner, plan))] if plan.tests else []
    sections += [
        Section("The sections", results),
        Section("The bridge", [_bridge(problem, planner)]),
    ]
    method = [(f"{name}, system", text) for name, text in run.method(plan.system)]
    if optimised:
        search = "Adam from many random plans. The results shown are from fresh samples."
        method += [("Search", search), ("Limits", repr(planner.limits))]
    return Findings(_verdict(plan, refusal), sections, method)


def _tests(planner: FilePlanner, plan: Plan) -> list[Block]:
    cut = f" The first {bridge.MOST_DRAWN} are drawn." * (len(plan.tests) > bridge.MOST_DRAWN)
    drawing = bridge.loads_on_bridge(plan.tests, planner._reach, planner.beam)
    rows = plan_summary.test_rows(plan)
    blocks: list[Block] = [
        Plot(drawing, f"The bridge and the loads.{cut}"),
        Table(plan_summary.TEST_HEADER, rows, "tttnn", note=plan_summary.RISK_NOTE),
    ]
    if planner.beam is not None:
        caption = (
            "The effects of the tests alone, or their envelopes if they move. Sagging is down."
        )
        if planner.table is not None:
            caption += " The curves are the beam's; a section with its own line may lie off them."
        blocks.append(Plot(bridge.envelopes(planner, plan, planner.beam), caption + cut))
    return blocks


def _bridge(problem: Problem, planner: FilePlanner) -> Facts:
    stated, rows = problem._quantities.file.plan, []
    assert stated is not None
    if planner.beam is not None:
        for name, values in (("Spans (m)", planner.beam.spans), ("EI", planner.beam.stiffness)):
            rows.append((name, ", ".join(f"{value:g}" for value in values)))
    if planner.table is not None:
        rows.append(("Influence lines", str(planner.table)))
    return Facts([*rows, ("Capacity in a test", "\n".join(stated.capacity))])


def _verdict(plan: Plan, refusal: str | None) -> Verdict:
    shown = ((f"Weakest section, {plan.weakest}", plan.sections[plan.weakest]),)
    figures = [
        run.beta_figure(name, result) if result.converged else KeyFigure(name, beta_text(result))
        for name, result in (*shown, ("System β", plan.system))
    ]
    reason = "No test is planned."
    if plan.tests:
        figures.append(run.pf_figure("Failing in any test", plan.failure_in_test))
        reason = "Each β holds only once all the tests are survived."
    if plan.verdict is None:
        return Verdict("plain", "No target is stated", reason, figures)
    figures.append(KeyFigure("Target β", f"{plan.target_beta:g}", "for every section"))
    if refusal is not None:
        return Verdict("bad", "No plan reaches the target", f"{refusal} {reason}", figures)
    if plan.verdict == "undecided":
        doubt = "The target lies within the error of β. A smaller --cov may settle it."
        return Verdict("open", "Undecided", f"{reason} {doubt}", figures)
    if plan.verdict == "met":
        return Verdict("good", "Every section meets the target", reason, figures)
    return Verdict("bad", "The target is NOT met", reason, figures)
