"""What ``jaxrel sweep`` prints. Scripts rely on the JSON keys: add, but never rename."""

from typing import Any

import numpy as np

from jaxrel.app.cli.figures import fixed, probability_text
from jaxrel.app.cli.table import table
from jaxrel.app.cli.terminal import one_line
from jaxrel.app.model_file import ModelFile
from jaxrel.app.result_files import columns_of
from jaxrel.errors import ReliabilityError

MOST_ROWS = 25
_KEYS = ("title", "out", "method", "cases", "converged", "flagged", "lowest", "highest", "message")


def _case(results: Any, index: int) -> dict[str, Any]:
    return {name: column[0] for name, column in columns_of(results, index, index + 1).items()}


def record(problem: ModelFile, results: Any, out: str) -> dict[str, Any]:
    beta, converged = results["beta"].values, results["converged"].values
    found = {
        "title": problem.title,
        "out": out,
        "method": results.attrs["method"],
        "cases": beta.size,
        "converged": bool(converged.all()),
        "flagged": int((~converged).sum()),
    }
    if converged.any():
        found["lowest"] = _case(results, int(np.nanargmin(beta)))
        found["highest"] = _case(results, int(np.nanargmax(beta)))
    return dict.fromkeys(_KEYS) | found


def refusal(problem: ModelFile, error: ReliabilityError) -> dict[str, Any]:
    known = {"title": problem.title, "converged": False, "message": str(error)}
    return dict.fromkeys(_KEYS) | known


def summary(problem: ModelFile, results: Any, out: str) -> str:
    found = record(problem, results, out)
    if found["cases"] <= MOST_ROWS:
        cases, note = [_case(results, index) for index in range(found["cases"])], ""
    else:
        cases = list(filter(None, (found["lowest"], found["highest"])))
        note = "These have the lowest and the highest β.\n" if cases else ""
    flagged = f", of which {found['flagged']:,} without a result," if found["flagged"] else ""
    counted = "1 case" if found["cases"] == 1 else f"{found['cases']:,} cases"
    closing = f"{note}Wrote {counted}{flagged} to {out}."
    return "\n\n".join(filter(None, (one_line(problem.title), _table(results, cases), closing)))


def _table(results: Any, cases: list[dict[str, Any]]) -> str:
    if not cases:
        return ""
    inputs = list(results.coords)
    rows = [
        [
            *(f"{case[name]:{'.40' if isinstance(case[name], str) else '.7g'}}" for name in inputs),
            fixed(case["beta"], 3),
            probability_text(case["pf"]),
            f"{100 * case['cov']:.1f} %" if np.isfinite(case.get("cov", np.nan)) else "",
            case["status"] if not case["converged"] else "warning" if case["message"] else "",
        ]
        for case in cases
    ]
    sides = "".join("<" if isinstance(cases[0][name], str) else ">" for name in inputs)
    return table([[*inputs, "β", "pf", "CoV", ""], *rows], f"{sides}>>><", header=True)
