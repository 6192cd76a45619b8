"""The report of a decision analysis."""

import math

from jaxrel.app.cli import decide_summary
from jaxrel.app.cli.decide_summary import money, with_error
from jaxrel.app.cli.figures import probability_text
from jaxrel.app.model_file import ModelFile, contents_of, unit_of
from jaxrel.app.model_file.analyses.decision import misses_target
from jaxrel.app.plots.canvas import label
from jaxrel.app.plots.decisions import cost_by_load, decision_tree, value_by_criterion
from jaxrel.app.report.parts import Block, Findings, KeyFigure, Plot, Section, Table, Verdict
from jaxrel.assessment.decisions import Decision

_COLUMNS = (
    "Cost is the expected cost, discounted. Value is what an option saves against doing nothing. "
    "Stopped and Fails are the probabilities that the test is stopped early, and that the "
    "structure fails in it. Lowest β is the lowest annual one in the remaining years."
)


def findings(problem: ModelFile, decision: Decision, refusal: str | None = None) -> Findings:
    """With a ``refusal``, no option keeps the target, and the best is only the nearest."""
    section, best = contents_of(problem).sections.decision, decision.best
    assert section is not None
    leader = "best" if refusal is None else "nearest"
    tree = f"The choices, and a test's outcomes with their probabilities. The {leader} is green."
    curves: list[Block] = [
        Plot(
            cost_by_load(
                decision, xlabel=label(section.load, unit_of(section.load, problem.units))
            ),
            "The expected cost against the test load, each under its best stop criterion.",
        )
    ]
    if section.stop is not None:
        caption = (
            "The value of a test against its stop criterion, each at its best load. The test is "
            f"stopped if a reading of {section.stop.measured} is above the threshold."
        )
        curves.append(Plot(value_by_criterion(decision), caption))
    shown = decide_summary.leading(decision, 10)
    rows = [decide_summary.row(x, decision) for x in shown]
    options = Table(decide_summary.HEADER, rows, "tnnnnnt", note=_COLUMNS)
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
            [
                Table(
                    ["Year", "Doing nothing", f"The {leader} option, once any test is survived"],
                    annual,
                    "nnn",
                )
            ],
        ),
    ]
    foresight = with_error(decision.perfect_information, decision.perfect_information_error)
    method = [
        ("Method", "Importance sampling of all options at once, checked by independent pilot runs"),
        ("Service risk", decide_summary.RISK_MEANINGS[decision.risk]),
        ("Error", "± is the 95 % error of sampling alone, and not of the model or the costs."),
        ("Perfect information", f"It is worth {foresight}, which no option can beat."),
        ("Evaluations", f"{decision.evaluations:,}"),
    ]
    return Findings(
        _verdict(problem, decision, refusal), sections, method, {section.load: "varied"}
    )


def _verdict(problem: ModelFile, decision: Decision, refusal: str | None) -> Verdict:
    best, nothing = decision.best, decision.options[0]
    figures = [
        _amount("Expected cost", best.cost, best.cost_error),
        _amount("Cost of doing nothing", nothing.cost, nothing.cost_error),
        _amount("Value, or what is saved", best.value, best.value_error),
    ]
    if math.isfinite(best.lowest_beta):
        figures.append(KeyFigure("Lowest annual β", f"{best.lowest_beta:.2f}"))
    if refusal is not None:
        return Verdict("bad", "No option keeps the target", refusal, figures)
    target = decision.target_beta
    bound = ", with no target for β" if target is None else f" that keeps a β of {target:g}"
    reason = f"This is the cheapest option{bound}. {decide_summary.ties(decision)}"
    is_missed, advice = (
        misses_target(decision, problem.target_beta),
        decide_summary.advice(decision),
    )
    return Verdict("open" if is_missed else "plain", advice, reason.strip(), figures)


def _amount(name: str, value: float, error: float) -> KeyFigure:
    return KeyFigure(
        name, money(value), with_error(value, error).removeprefix(money(value)).strip()
    )
