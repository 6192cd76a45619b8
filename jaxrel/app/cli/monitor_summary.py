"""The tables and the JSON objects of ``jaxrel monitor``. Keys may be added, but never renamed."""

from collections.abc import Sequence
from typing import Any

from jaxrel.app.cli.figures import NONE
from jaxrel.app.cli.result_record import beta_text, brief, pf_text
from jaxrel.app.cli.table import table
from jaxrel.app.cli.terminal import one_line
from jaxrel.app.model_file import ModelFile
from jaxrel.app.model_file.analyses.monitor import StepTable
from jaxrel.assessment.monitoring import Monitor, Step
from jaxrel.assessment.monitoring.advice import REACHED
from jaxrel.methods.result import Status

_RESULTS = ("during", "after", "lower_bound", "next_step")
_KEYS = (
    *("title", "converged", "message", "load", "target_beta", "max_risk"),
    *("advice", "reason", "steps", "planned", "look_up"),
)
_MEANING = "The next risk is the probability of failing under the next load, having survived this."


def first_fault(steps: Sequence[Step]) -> str | None:
    for step in steps:
        for name in _RESULTS:
            result = getattr(step, name)
            if result is not None and result.status not in (Status.OK, Status.NO_FAILURE):
                return f"At a load of {step.load:g}, {name.replace('_', ' ')}: {result.message}"
    return None


def refusal(message: str) -> dict[str, Any]:
    return dict.fromkeys(_KEYS) | {"converged": False, "message": message}


def record(
    problem: ModelFile, monitor: Monitor, plan: StepTable, steps: Sequence[Step]
) -> dict[str, Any]:
    latest = {"advice": steps[-1].advice, "reason": steps[-1].reason} if steps else {}
    entries = [_entry(label, step) for label, step in zip(plan.labels, steps, strict=False)]
    own = {"steps": entries, "planned": plan.loads[len(steps) :]}
    return _common(problem, monitor, steps) | latest | own


def look_up_record(
    problem: ModelFile, monitor: Monitor, plan: StepTable, cells: Sequence[Step]
) -> dict[str, Any]:
    count = len(cells) // len(plan.rows)
    entries = [_entry(plan.labels[index // count], cell) for index, cell in enumerate(cells)]
    return _common(problem, monitor, cells) | {"look_up": entries, "planned": plan.loads}


def summary(problem: ModelFile, monitor: Monitor, plan: StepTable, steps: Sequence[Step]) -> str:
    names = list(steps[0].readings) if steps else []
    rows = [
        ["Step", plan.load, *names, "β during", "β after", "Lower bound", "Next risk", "Advice"]
    ]
    for label, step in zip(plan.labels, steps, strict=False):
        values = [f"{value:g}" for value in (step.load, *step.readings.values())]
        betas = map(beta_text, (step.during, step.after, step.lower_bound))
        rows.append([label, *values, *betas, pf_text(step.next_step), _advice(step)])
    for label, load in list(zip(plan.labels, plan.loads, strict=True))[len(steps) :]:
        rows.append([label, f"{load:g}", *[""] * (len(names) + 4), "planned"])
    verdict = "No step has its readings yet."
    if steps:
        advice, reason = steps[-1].advice.capitalize(), steps[-1].reason
        verdict = f"After step {one_line(plan.labels[len(steps) - 1])}: {advice}. {reason}"
    body = table(rows, "<" + ">" * (len(names) + 5) + "<", header=True)
    return _page(problem, body, _legend(monitor, steps), verdict)


def look_up_summary(
    problem: ModelFile, monitor: Monitor, plan: StepTable, cells: Sequence[Step]
) -> str:
    count, names = len(cells) // len(plan.rows), list(cells[0].readings)
    blocks = []
    for title, text in (
        ("Advice", _advice),
        ("β after the step", lambda cell: beta_text(cell.after)),
        ("Next risk", lambda cell: NONE if cell.advice == REACHED else pf_text(cell.next_step)),
    ):
        rows = [[*names, *(f"{load:g}" for load in plan.loads)]]
        for row in range(count):
            readings = (f"{value:g}" for value in cells[row].readings.values())
            rows.append([*readings, *map(text, cells[row::count])])
        blocks.append(f"{title}, by {plan.load}\n{table(rows, '>' * len(rows[0]), header=True)}")
    between = "Between two rows, take the less favourable."
    return _page(problem, *blocks, f"{_legend(monitor, cells)}\n{between}")


def _page(problem: ModelFile, *parts: str) -> str:
    return "\n\n".join(filter(None, (one_line(problem.title), *parts)))


def _advice(step: Step) -> str:
    return step.advice + " *" * bool(step.warnings)


def _legend(monitor: Monitor, steps: Sequence[Step]) -> str:
    lines = [
        f"The target is a beta of {monitor.target_beta:g}, and the limit on the next risk "
        f"{monitor.max_risk:g}.",
        _MEANING,
    ]
    results = [getattr(step, name) for step in steps for name in _RESULTS[:3]]
    widths = [r.beta_interval[1] - r.beta for r in results if r and r.converged and r.pf < 1]
    if widths:
        lines.append(f"Each β is within {max(widths):.3f} (95 %).")
    if any(step.warnings for step in steps):
        lines.append(
            "* The reading is outside the range of the curves: only the lower bound holds."
        )
    return "\n".join(lines)


def _common(problem: ModelFile, monitor: Monitor, steps: Sequence[Step]) -> dict[str, Any]:
    fault = first_fault(steps)
    settings = {key: getattr(monitor, key) for key in ("load", "target_beta", "max_risk")}
    outcome = {"title": problem.title, "converged": fault is None, "message": fault}
    return dict.fromkeys(_KEYS) | outcome | settings


def _entry(label: str, step: Step) -> dict[str, Any]:
    plain = ("load", "readings", "next_load", "advice", "reason", "warnings", "converged")
    results = {name: brief(getattr(step, name)) for name in _RESULTS}
    return {"label": label} | {key: getattr(step, key) for key in plain} | results
