"""The report of a monitored proof load test, and the look-up table to take to the site."""

import math
from collections.abc import Sequence
from typing import Literal

from jaxrel.app import plots
from jaxrel.app.cli.figures import NONE
from jaxrel.app.model_file import ModelFile, unit_of
from jaxrel.app.plots.canvas import label
from jaxrel.app.report import run
from jaxrel.app.report.parts import Block, Findings, KeyFigure, Plot, Section, Table, Verdict
from jaxrel.assessment.monitoring import Monitor, Step
from jaxrel.assessment.monitoring.advice import REACHED, STOP
from jaxrel.methods.result import Result

_TONES: dict[str, Literal["good", "bad"]] = {REACHED: "good", STOP: "bad"}
_LEGEND = (
    "During: failure in this step, as its readings predict it. After: failure in service, now "
    "that the step is survived. Lower bound: the same, if the resistance were no more than the "
    "load. Next risk: the probability of failing in the next step. ± is the 95 % error of sampling."
)
_OUTSIDE = " * The reading is outside the range of the curves: only the lower bound holds."


def findings(problem: ModelFile, monitor: Monitor, steps: Sequence[Step]) -> Findings:
    """Of the steps that were taken. The verdict is that of the last."""
    if not steps:
        return Findings(Verdict("plain", "No step has been taken yet"))
    last, unit = steps[-1], unit_of(monitor.load, problem.units)
    figures = [
        KeyFigure(monitor.load, f"{last.load:g} {unit or ''}".strip(), f"step {len(steps)}"),
        KeyFigure("β after this step", *_beta(last.after, not last.warnings).split(" ", 1)),
        run.target_figure(problem, float(monitor.target_beta)),
    ]
    if last.next_step is not None and not last.warnings:
        figures.append(run.pf_figure(f"Risk at {last.next_load:g}", last.next_step))
    reason = last.reason
    for advice, words in ((STOP, "The advice was to stop"), (REACHED, "The target was reached")):
        if earlier := [n for n, step in enumerate(steps[:-1], 1) if step.advice == advice]:
            reason += f" {words} at step {earlier[0]}."
    verdict = Verdict(_TONES.get(last.advice, "open"), f"Advice: {last.advice}", reason, figures)
    curve = plots.beta_curve(
        list(steps), target_beta=float(monitor.target_beta), xlabel=label(monitor.load, unit)
    )
    blocks: list[Block] = [
        Plot(curve, "β against the load of each step."),
        _numbered(_table(problem, monitor, steps)),
    ]
    sections = [Section("Load steps", blocks)]
    if last.after.converged and not last.warnings:
        sections += run.influence(problem, last.after, "What drives β after the last step")
    varied = dict.fromkeys([monitor.load, *last.readings], "by step")
    return Findings(verdict, sections, _method(monitor, steps), varied)


def look_up(problem: ModelFile, monitor: Monitor, steps: Sequence[Step]) -> Findings:
    """Of what would be advised for each planned load and each reading."""
    reason = (
        "No step has been taken. Each row holds once its load is survived with its reading. "
        "Between two readings, take the less favourable row."
    )
    figures = [
        run.target_figure(problem, float(monitor.target_beta)),
        KeyFigure("Highest risk of a next step", f"{monitor.max_risk:g}"),
    ]
    return Findings(
        Verdict("plain", "Look-up table for the test", reason, figures),
        [Section("Load against reading", [_table(problem, monitor, steps)])],
        _method(monitor, steps),
        dict.fromkeys([monitor.load, *steps[0].readings], "varied"),
    )


def _beta(result: Result | None, holds: bool = True) -> str:
    """Beyond the range of the curves a result does not hold, however well it has converged."""
    if result is None or not holds:
        return NONE
    low, high = result.beta_interval or (math.nan, math.nan)
    if not result.converged:
        return f">{math.floor(100 * low) / 100:.2f}" if math.isfinite(low) else NONE
    error = f" ± {max((high - low) / 2, 0.01):.2f}" if math.isfinite(high - low) else ""
    return f"{result.beta:z.2f}{error}"


def _risk(step: Step) -> str:
    if step.next_step is None or step.warnings:
        return NONE
    return run.pf_figure("", step.next_step).value


def _table(problem: ModelFile, monitor: Monitor, steps: Sequence[Step]) -> Table:
    names = list(steps[0].readings)
    rows = [
        [
            f"{step.load:g}",
            *(f"{step.readings[name]:g}" for name in names),
            *(_beta(result, not step.warnings) for result in (step.during, step.after)),
            _beta(step.lower_bound),
            _risk(step),
            step.advice + " *" * bool(step.warnings),
        ]
        for step in steps
    ]
    header = [label(name, unit_of(name, problem.units)) for name in (monitor.load, *names)]
    header += ["β during", "β after", "Lower bound", "Next risk", "Advice"]
    note = _LEGEND + _OUTSIDE * any(step.warnings for step in steps)
    return Table(header, rows, "n" * (len(header) - 1) + "t", note=note)


def _numbered(table: Table) -> Table:
    rows = [[str(number), *row] for number, row in enumerate(table.rows, 1)]
    return table._replace(header=["Step", *table.header], rows=rows, kinds=f"t{table.kinds}")


def _method(monitor: Monitor, steps: Sequence[Step]) -> list[tuple[str, str]]:
    results = [
        result
        for step in steps
        for result in (step.during, step.after, step.lower_bound, step.next_step)
        if result is not None and result.converged
    ]
    covs = [result.cov for result in results if result.cov is not None]
    error = f"Each figure is {run.NO_ERROR}."
    if covs:
        error = (
            "The probabilities have a coefficient of variation of at most "
            f"{100 * max(covs):.2g} %. That is the error of sampling alone, and not of the model."
        )
    rule = (
        f"Go on while the next step fails with a probability of at most "
        f"{monitor.max_risk:g}. Advice uses the unsafe end of each 95 % interval."
    )
    return [
        ("Method", f"{monitor.method}, for each figure of each step"),
        ("Error", error),
        ("Rule", rule),
        ("Evaluations", f"{sum(int(result.evaluations) for result in results):,}"),
    ]
