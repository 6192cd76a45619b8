"""The table and the JSON object of ``jaxrel decide``."""

import dataclasses
import math
from typing import Any

from jaxrel.app.cli.figures import probability_text
from jaxrel.app.cli.table import table
from jaxrel.app.cli.terminal import one_line
from jaxrel.app.model_file import ModelFile
from jaxrel.assessment.decisions import Decision, Option

RISK_MEANINGS = {
    "first_failure": "first_failure: a structure collapses once",
    "annual_sum": "annual_sum: one collapse counts again in every later year, which overstates it",
}
HEADER = ("Option", "Cost", "Value", "Stopped", "Fails", "Lowest β", "")
_KEYS = (
    *("cost_without_test", "perfect_information", "perfect_information_error"),
    *("years", "risk", "target_beta", "evaluations"),
)


def record(problem: ModelFile, decision: Decision | None, refusal: str = "") -> dict[str, Any]:
    """Scripts rely on these keys: add, but never rename."""

    def of(option: Option) -> dict[str, Any]:
        return {"description": str(option), **dataclasses.asdict(option)}

    nearest = None if decision is None else of(decision.best)
    return {
        "title": problem.title,
        "converged": not refusal,
        "message": refusal or (decision and advice(decision)),
        **{key: getattr(decision, key, None) for key in _KEYS},
        "best": None if refusal else nearest,
        "nearest": nearest if refusal else None,
        "options": None if decision is None else list(map(of, decision.options)),
    }


def money(value: float) -> str:
    return f"{value:z,.0f}" if abs(value) >= 999.5 else f"{value:z.3g}"


def with_error(value: float, error: float) -> str:
    return f"{money(value)} ± {money(float(f'{2 * error:.2g}'))}" if error else money(value)


def advice(decision: Decision) -> str:
    text = str(decision.best)
    return f"{text[0].upper()}{text[1:]}."


def ties(decision: Decision) -> str:
    tied = sorted((x for x in decision.options if x.tied), key=lambda option: option.cost)
    if not tied:
        return ""
    others = f", and {len(tied) - 1} more" if len(tied) > 1 else ""
    return f"Within the sampling error, this is as good: {tied[0]}{others}."


def leading(decision: Decision, most: int) -> list[Option]:
    """Those without a test, and the best of each load and of each monitoring system."""
    ranked = sorted(decision.options, key=lambda option: (not option.meets_target, option.cost))
    by_load, by_system = (
        {getattr(x, key): x for x in reversed(ranked) if x.load is not None}.values()
        for key in ("load", "monitoring")
    )
    shown = {decision.best, *by_system, *sorted(by_load, key=ranked.index)[:most]}
    return [option for option in ranked if option.load is None or option in shown]


def row(option: Option, decision: Decision) -> list[str]:
    remark = "best" if option is decision.best else "tied" if option.tied else ""
    if not option.meets_target:
        remark = "nearest" if remark else "misses the target"
    return [
        str(option),
        money(option.cost),
        money(option.value),
        "" if option.monitoring is None else probability_text(option.stopped),
        "" if option.load is None else probability_text(option.test_pf),
        f"{option.lowest_beta:.2f}" if math.isfinite(option.lowest_beta) else "",
        remark,
    ]


def parts(option: Option) -> dict[str, float]:
    return {
        "test": option.test_cost,
        "monitoring": option.monitoring_cost,
        "risk in the test": option.test_risk,
        "risk in service": option.service_risk,
        "action": option.action_cost,
    }


def summary(problem: ModelFile, decision: Decision) -> str:
    best, nothing = decision.best, decision.options[0]
    foresight = decision.perfect_information, decision.perfect_information_error
    rows = [
        ["Advice" if decision.converged else "Nearest", advice(decision)],
        ["", ties(decision)],
        ["Expected cost", with_error(best.cost, best.cost_error)],
        ["Made up of", ", ".join(f"{k} {money(x)}" for k, x in parts(best).items() if x)],
        ["Doing nothing", with_error(nothing.cost, nothing.cost_error)],
        ["Value", with_error(best.value, best.value_error)],
        ["Perfect information", f"is worth {with_error(*foresight)}"],
        ["Service risk", RISK_MEANINGS[decision.risk]],
    ]
    if decision.target_beta is not None:
        rows.append(["Target", f"beta of {decision.target_beta:g} until {decision.years[-1]}"])
    shown = [row(option, decision) for option in leading(decision, 6)]
    note = (
        f"{len(shown)} of {len(decision.options):,} options; --json has all. Value is what an "
        "option saves against doing nothing. ± is the 95 % error of sampling."
    )
    blocks = table([x for x in rows if x[1]], "<<"), table([HEADER, *shown], "<>>>>><", header=True)
    return "\n\n".join(filter(None, (one_line(problem.title), *blocks, note)))
