"""The table and the JSON object of ``jaxrel solve``."""

from typing import Any

from jaxrel.app.cli.figures import interval_text, to_its_error
from jaxrel.app.cli.result_record import brief, pf_with_interval
from jaxrel.app.cli.table import table
from jaxrel.app.cli.terminal import one_line
from jaxrel.app.model_file import ModelFile, unit_of
from jaxrel.assessment.solving import Solution


def record(problem: ModelFile, solution: Solution, refusal: str | None = None) -> dict[str, Any]:
    """Scripts rely on these keys: add, but never rename."""
    result, best = solution.result, solution.best
    return {
        "title": problem.title,
        "name": solution.name,
        "value": solution.value,
        "value_error": solution.error,
        "value_interval": solution.interval,
        "target_beta": solution.target_beta,
        "converged": solution.converged,
        **{key: getattr(result, key, None) for key in ("beta", "pf", "beta_interval", "method")},
        "message": refusal if result is None else result.message,
        "test_pf": solution.test_pf,
        "failure_in_test": brief(solution.failure_in_test),
        "test_evidence": solution.test_evidence,
        "best": None if best is None else {"value": best.value, "beta": best.beta},
        "trials": [{"value": trial.value, "beta": trial.beta} for trial in solution.trials],
    }


def summary(problem: ModelFile, solution: Solution) -> str:
    result, test = solution.result, solution.failure_in_test
    assert result is not None
    unit = unit_of(solution.name, problem.units)
    value, beta = f"{to_its_error(solution.value, solution.error)} {unit}", f"β = {result.beta:.3f}"
    if solution.interval is None or result.beta_interval is None:
        value += " (from an approximation, whose error is not known)"
    else:
        value += f" ({interval_text(solution.interval, solution.error)})"
        beta += " (95 %: {:.3f} to {:.3f})".format(*result.beta_interval)
    rows = [
        [solution.name, value],
        ["Target", f"beta of {solution.target_beta:g}"],
        ["At that value", beta],
    ]
    if test is not None:
        risk = pf_with_interval(test)
        rows += [["Failing in the test", risk], ["The test", "; ".join(solution.test_evidence)]]
    rows.append(["Method", result.message])
    return "\n\n".join(filter(None, (one_line(problem.title), table(rows, "<<"))))
