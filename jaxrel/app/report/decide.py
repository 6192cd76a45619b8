"""The report of a decision analysis."""

from jaxrel.app.cli import decide_summary
from jaxrel.app.cli.decide_summary import money, with_error
from jaxrel.app.cli.figures import probability_text
from jaxrel.app.model_file import Problem
from jaxrel.app.plots.decisions import cost_by_load, decision_tree, value_by_criterion
from jaxrel.app.report.parts import Block, Findings, KeyFigure, Plot, Section, Table, Verdict
from jaxrel.assessment.decisions import Decision


def findings(problem: Problem, decision: Decision) -> Findings:
    section, best = problem._quantities.file.decision, decision.best
    assert section is not None
    figures = [
        KeyFigure("Expected cost", money(best.cost), f"± {money(2 * best.cost_error)}"),
        KeyFigure("Doing nothing", money(decision.cost_without_test)),
        KeyFigure("Value", money(best.value), f"± {money(2 * best.value_error)}"),
    ]
    verdict = Verdict(
        "plain", decide_summary.advice(decision), decide_summary.ties(decision), figures
    )
    tree = "The choices, and the outcomes of a test with their probabilities. The best is green."
    curves: list[Block] = [
        Plot(cost_by_load(decision, xlabel=section.load), "Each under its best stop criterion.")
    ]
    if section.stop is not None:
        curves.append(Plot(value_by_criterion(decision), "Each at its best load."))
    shown = decide_summary.leading(decision, 10)
    options = Table(
        decide_summary.HEADER, [decide_summary.row(x, decision) for x in shown], "tnnnnnt"
    )
    costs = [[str(x), *map(money, decide_summary.parts(x).values())] for x in shown[:5]]
    header = ["Option", *(name.capitalize() for name in decide_summary.parts(best))]
    step = -(-len(decision.years) // 20)
    annual = [
        [str(year), *(probability_text(x.annual_pf[at]) for x in (decision.options[0], best))]
        for at, year in list(enumerate(decision.years))[::step]
    ]
    sections = [
        Section("The decision tree", [Plot(decision_tree(decision), tree)]),
        Section("Cost and value", curves),
        Section(
            f"The leading options of {len(decision.options):,}",
            [options, Table(header, costs, "tnnnnn", "What the cost is made up of")],
        ),
        Section(
            "Annual failure probabilities",
            [Table(["Year", "Doing nothing", "The best option, if no test stops"], annual, "nnn")],
        ),
    ]
    foresight = with_error(decision.perfect_information, decision.perfect_information_error)
    method = [
        ("Method", "Importance sampling of all options at once, checked by independent pilot runs"),
        ("Service risk", decide_summary.RISK_MEANINGS[decision.risk]),
        ("Error", "± is the 95 % error of sampling alone, and not of the model or the costs."),
        ("Perfect information", f"It is worth {foresight}, which no option can beat."),
        ("Samples", f"{decision.evaluations:,}"),
    ]
    return Findings(verdict, sections, method, [section.load])
