"""The tables and the JSON object of ``jaxrel plan``."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxrel.app.cli.result_record import beta_text, brief, pf_text, pf_with_interval
from jaxrel.app.cli.table import table
from jaxrel.app.cli.terminal import one_line
from jaxrel.app.model_file import ModelFile
from jaxrel.assessment.plans import Plan, Planner
from jaxrel.bridges import LoadTest

TEST_HEADER = ["Test", "Axles at (m)", "Axle loads (kN)", "Factor", "Failing in it"]
SECTION_HEADER = ["Section", "Largest test effect", "In test", "β before", "β after", ""]
RISK_NOTE = "The risk of a test holds given that the tests before it were survived."


def record(
    problem: ModelFile, planner: Planner, plan: Plan | None, optimised: bool, refusal: str | None
) -> dict[str, Any]:
    """Scripts rely on these keys: add, but never rename."""
    head = {
        "title": problem.title,
        "converged": refusal is None,
        "optimised": optimised,
        "target_beta": planner.target_beta,
    }
    if plan is None:
        return head | {"beta": None, "pf": None, "message": refusal}
    before, largest = planner.before(), _largest(planner, plan)
    return (
        (brief(plan.system) or {})
        | head
        | {
            "message": refusal or plan.system.message,
            "meets_target": plan.meets_target,
            "verdict": plan.verdict,
            "weakest": {"name": plan.weakest, "beta": plan.betas[plan.weakest]},
            "before": brief(before.system),
            "test_pf": plan.test_pf,
            "failure_in_test": brief(plan.failure_in_test),
            "sections": {
                name: {
                    **(brief(own) or {}),
                    "effect": effect,
                    "before": brief(before.sections[name]),
                }
                for (name, own), effect in zip(plan.sections.items(), largest, strict=True)
            },
            "tests": [
                _test_record(test)
                | {"effects": dict(zip(plan.sections, _signs(planner) * effects, strict=True))}
                | {"test_pf": risk.pf, "failure_in_test": brief(risk)}
                for test, effects, risk in zip(
                    plan.tests, plan.effects, plan.failure_in_each_test, strict=True
                )
            ],
        }
    )


def _test_record(test: LoadTest) -> dict[str, Any]:
    return {
        "name": test.name,
        "moving": test.at is None,
        "at": test.at,
        "factor": test.factor,
        "loads": test.vehicle.loads,
        "spacings": test.vehicle.spacings,
        "axle_positions": None if test.at is None else test.positions.round(9),
        "axle_loads": test.loads.round(9),
    }


def _signs(planner: Planner) -> np.ndarray:
    return np.array([section.sign or 1 for section in planner.sections])


def _largest(planner: Planner, plan: Plan) -> np.ndarray:
    return _signs(planner) * plan.effects.max(axis=0, initial=0) + 0.0


def _listed(numbers: Iterable[float], digits: int = 5) -> str:
    return ", ".join(f"{number:.{digits}g}" for number in numbers)


def test_rows(plan: Plan) -> list[list[str]]:
    rows = []
    for number, (test, risk) in enumerate(
        zip(plan.tests, plan.failure_in_each_test, strict=True), 1
    ):
        places, loads = _listed(test.positions), _listed(test.loads)
        if len(set(test.loads)) == 1 < len(test.loads):
            loads = f"{len(test.loads)} x {test.loads[0]:.5g}"
        places = places if test.at else f"moving: {places}"
        name = f"{number} {test.name}".strip()
        rows.append([name, places, loads, f"{test.factor:g}", pf_text(risk)])
    return rows


def section_rows(planner: Planner, plan: Plan) -> list[list[str]]:
    before, target, rows = planner.before(), plan.target_beta, []
    for index, (name, effect) in enumerate(
        zip(plan.sections, _largest(planner, plan), strict=True)
    ):
        tested = ["", ""] if not plan.tests else ["0", "-"]
        if effect:
            tested = [f"{effect:.4g}" if abs(effect) < 999.5 else f"{effect:.0f}"]
            tested.append(str(plan.effects[:, index].argmax() + 1))
        after = beta_text(plan.sections[name]) if plan.tests else ""
        remark = "below the target" if target is not None and plan.betas[name] < target else ""
        rows.append([name, *tested, beta_text(before.sections[name]), after, remark])
    after = beta_text(plan.system) if plan.tests else ""
    return [*rows, ["System", "", "", beta_text(before.system), after, ""]]


def as_toml(plan: Plan) -> str:
    """Tests that read back as the same plan."""
    tables = []
    for test in plan.tests:
        lines = ["[[plan.tests]]", f"at = [{_listed(test.at, 12)}]" if test.at else "moving = true"]
        lines += [f"{key} = [{_listed(getattr(test.vehicle, key), 12)}]" for key in _AXLE_KEYS]
        tables.append("\n".join([*lines, f"factor = {test.factor:.12g}"]))
    return "\n\n".join(tables)


_AXLE_KEYS = ("loads", "spacings")


def summary(problem: ModelFile, planner: Planner, plan: Plan, optimised: bool) -> str:
    weakest = plan.sections[plan.weakest]
    beta = f"{plan.weakest}, β = {beta_text(weakest)}"
    if weakest.converged and weakest.beta_interval is not None:
        beta += " (95 %: {:.2f} to {:.2f})".format(*weakest.beta_interval)
    facts = [["Weakest section", beta]]
    if plan.verdict is not None:
        verdict = plan.verdict.replace("not", "NOT")
        facts.append(["Target", f"beta of {plan.target_beta:g} at every section: {verdict}"])
    parts = [one_line(problem.title)]
    if plan.tests:
        risk = pf_with_interval(plan.failure_in_test)
        facts.append(["Failing in any test", risk])
        parts.append(table([TEST_HEADER, *test_rows(plan)], "<<<>>", header=True))
    else:
        facts.append(["Tests", "none is needed" if optimised else "none is stated in [plan]"])
    parts.append(table([SECTION_HEADER, *section_rows(planner, plan)], "<>>>><", header=True))
    parts.append(table(facts, "<<"))
    if optimised and plan.tests:
        which = "The plan found" if plan.meets_target else "The nearest plan, which falls short"
        parts.append(f"# {which}. The values above are from fresh samples.\n{as_toml(plan)}")
    return "\n\n".join(filter(None, parts))
