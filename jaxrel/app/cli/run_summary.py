"""The table that ``jaxrel run`` prints."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxrel.app.cli import fields_summary, years_summary
from jaxrel.app.cli.figures import NONE, fixed, probability_text
from jaxrel.app.cli.run_record import verdict
from jaxrel.app.cli.table import table
from jaxrel.app.cli.terminal import one_line
from jaxrel.app.model_file import ModelFile

MOST_ROWS = 10
_VERDICTS = {
    "met": "met",
    "not met": "NOT met",
    "undecided": "undecided, as it lies within the error of β. A smaller --cov may settle it",
}


def summary(problem: ModelFile, result: Any) -> str:
    parts = (
        one_line(problem.title),
        _headline(problem, result),
        years_summary.summary(result.years, problem.target_beta),
        _components(result),
        fields_summary.summary(problem.model, result),
        _variables(problem, result),
    )
    return "\n\n".join(filter(None, parts))


def _headline(problem: ModelFile, result: Any) -> str:
    # The last digit shown should mean something.
    is_rough = result.beta_interval is not None and np.ptp(result.beta_interval) >= 0.004
    beta, pf = (
        f"β = {float(result.beta):.{2 if is_rough else 3}f}",
        f"pf = {probability_text(result.pf)}",
    )
    if result.beta_interval is None:
        beta += " (an approximation, whose error is not known)"
    else:
        beta += " (95 %: {:.3f} to {:.3f})".format(*map(float, result.beta_interval))
        lowest, highest = map(probability_text, result.pf_interval)
        cov = f", CoV {100 * float(result.cov):.2g} %" if 0 < result.cov < 1 else ""
        pf += f" (95 %: {lowest} to {highest}{cov})"
    rows = [["Reliability index", beta], ["Failure probability", pf]]
    if result.years is not None:
        assessed = result.years.year[result.years.assessed]
        span = f"{result.details['lowest_year']}, the lowest from {assessed[0]} to {assessed[-1]}"
        rows.insert(0, ["Year", span])
    if outcome := verdict(problem, result):
        rows.append(["Target", f"beta of {problem.target_beta:g}: {_VERDICTS[outcome]}"])
    if (year := years_summary.first_below(result.years, problem.target_beta)) is not None:
        rows.append(["First year below it", str(year)])
    if (evidence := result.evidence_probability) is not None:
        chance = f"had a probability of {probability_text(evidence)}"
        rows.append(["Evidence", "includes a measurement" if np.isnan(evidence) else chance])
    rows.append(["Method", result.message])
    rows.append(["Evaluations", f"{int(result.evaluations):,}"])
    return table(rows, "<<")


def _components(result: Any) -> str:
    entries: list[tuple[Any, ...]] = [
        (label, *(_entry(component.get(key), index) for key in ("beta", "pf", "cov")))
        for name, component in (result.components or {}).items()
        for label, index in _labels(name, component["beta"])
    ]
    if len(entries) < 2:
        return ""
    note = ""
    if len(entries) > MOST_ROWS:
        note = f"\nThe {MOST_ROWS} weakest of {len(entries)} components; --json has all."
        entries = sorted(entries, key=lambda entry: np.nan_to_num(entry[1], nan=np.inf))
    rows = [
        [label, fixed(beta, 3), probability_text(pf), "" if np.isnan(cov) else f"{100 * cov:.1f} %"]
        for label, beta, pf, cov in entries[:MOST_ROWS]
    ]
    return table([["Component", "β", "pf", "CoV"], *rows], "<>>>", header=True) + note


def _variables(problem: ModelFile, result: Any) -> str:
    if result.alpha is None:
        return ""
    entries = [
        (name, label, index, alpha)
        for name, alphas in result.alpha.items()
        for label, index in _labels(name, alphas)
        if math.isfinite(alpha := _entry(alphas, index))
    ]
    if not entries:
        return ""
    entries.sort(key=lambda entry: -abs(entry[3]))
    rows = [
        [
            label,
            fixed(alpha, 3),
            _design_value(result.design_point, name, index),
            problem.units.get(name, ""),
            *(_elasticity(result.sensitivities, name, key, index) for key in ("mean", "std")),
            problem.descriptions.get(name, ""),
        ]
        for name, label, index, alpha in entries[:MOST_ROWS]
    ]
    header = ["Variable", "α", "Design value", "", "e(mean)", "e(std)", ""]
    lines = [table([header, *rows], "<>><>><", header=True), ""]
    if len(entries) > MOST_ROWS:
        lines.append(f"The {MOST_ROWS} leading of {len(entries)} variables; --json has all.")
    lines.append("α is positive for a resistance and negative for a load.")
    if result.sensitivities is not None:
        lines.append("e is the elasticity: the % change in β for 1 % more mean or std.")
    return "\n".join(lines)


def _design_value(design_point: Mapping[str, Any] | None, name: str, index: int | None) -> str:
    if design_point is None:
        return ""
    value = _entry(design_point[name], index)
    if not math.isfinite(value):
        return NONE
    return f"{value:.0f}" if 999.5 <= abs(value) < 1e7 else f"{value:#.4g}"


def _elasticity(sensitivities: Any, name: str, key: str, index: int | None) -> str:
    if sensitivities is None:
        return ""
    value = _entry(sensitivities.elasticities.get(name, {}).get(key), index)
    error = _entry((sensitivities.elasticity_errors or {}).get(name, {}).get(key), index)
    # The last digit shown should mean something.
    return fixed(value, 2) + (f" ± {error:.2f}" if error >= 0.02 and math.isfinite(value) else "")


def _labels(name: str, value: Any) -> Iterator[tuple[str, int | None]]:
    if np.ndim(value) == 0:
        yield name, None
    else:
        yield from ((f"{name}[{index}]", index) for index in range(len(value)))


def _entry(value: Any, index: int | None) -> float:
    if value is None:
        return math.nan
    return float(np.asarray(value)[index] if np.ndim(value) else value)
