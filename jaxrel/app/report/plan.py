"""The report of a plan of load tests."""

import numpy as np

from jaxrel.app.cli import plan_summary
from jaxrel.app.cli.result_record import beta_text
from jaxrel.app.model_file import ModelFile, contents_of
from jaxrel.app.model_file.analyses.plan import FilePlanner
from jaxrel.app.plots import bridge
from jaxrel.app.report import run
from jaxrel.app.report.inputs import typed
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
from jaxrel.assessment.plans import Plan, Tandems, Truck
from jaxrel.bridges.stacked_lines import StackedLines

_NEAR = 0.005
"""In metres: positions are given to the centimetre."""
_ON_A_JUMP = (
    " An axle right on a shear section counts on the side where it does most. On site it must "
    "stand just on that side, away from the support, or the section gets far less."
)


def findings(
    problem: ModelFile, planner: FilePlanner, plan: Plan, optimised: bool, refusal: str | None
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
        search += " The tests in the model file were not used." * bool(planner.tests)
        assert planner.limits is not None
        method += [("Search", search), ("Limits", _limits(planner.limits))]
    return Findings(_verdict(plan, refusal), sections, method)


def _limits(limits: Tandems | Truck) -> str:
    """With the defaults, which the model file does not show."""
    stated = {key: value for key, value in vars(limits).items() if value is not None}
    if isinstance(limits, Tandems):
        stated["tandem"] = {"loads": limits.tandem.loads, "spacings": limits.tandem.spacings}
    return "\n".join(f"{key} = {typed(value)}" for key, value in stated.items())


def _stands_on_a_jump(planner: FilePlanner, plan: Plan) -> bool:
    lines = StackedLines.of(planner.sections)
    jumps = lines.jumps[lines.rises != 0]
    static = (test.positions for test in plan.tests if test.at is not None)
    return any(np.any(abs(np.subtract.outer(axles, jumps)) < _NEAR) for axles in static)


def _tests(planner: FilePlanner, plan: Plan) -> list[Block]:
    cut = f" The first {bridge.MOST_DRAWN} are drawn." * (len(plan.tests) > bridge.MOST_DRAWN)
    drawing = bridge.loads_on_bridge(plan.tests, planner._reach, planner.beam)
    rows = plan_summary.test_rows(plan)
    note = plan_summary.RISK_NOTE + _ON_A_JUMP * _stands_on_a_jump(planner, plan)
    blocks: list[Block] = [
        Plot(drawing, f"The bridge and the loads.{cut}"),
        Table(plan_summary.TEST_HEADER, rows, "tttnn", note=note),
    ]
    if planner.beam is not None:
        caption = (
            "The effects of the tests alone, or their envelopes if they move. Sagging is down."
        )
        if planner.table is not None:
            caption += " The curves are the beam's; a section with its own line may lie off them."
        blocks.append(Plot(bridge.envelopes(planner, plan, planner.beam), caption + cut))
    return blocks


def _bridge(problem: ModelFile, planner: FilePlanner) -> Facts:
    stated, rows = contents_of(problem).sections.plan, []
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
