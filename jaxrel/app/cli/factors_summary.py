"""The tables and the JSON object of ``jaxrel factors``. The report shows the same rows."""

import math
from collections.abc import Mapping
from typing import Any

from jaxrel.app.cli.figures import fixed, number_text
from jaxrel.app.cli.result_record import brief
from jaxrel.app.cli.table import table
from jaxrel.app.cli.terminal import one_line
from jaxrel.app.model_file import ModelFile
from jaxrel.app.model_file.analyses.factors import FactorStudy
from jaxrel.app.plots.variables import Entry, entries_of
from jaxrel.assessment.code_check import CodeCheck
from jaxrel.assessment.partial_factors.design_values import Factor

SETS = {
    "eurocode": "Eurocode factors",
    "adjusted": "Adjusted factors, standard α",
    "form": "Adjusted factors, FORM's α",
}
Rows = list[list[str]]
_MOST_EFFECTS_SHOWN, _MOST_EFFECTS_RECORDED = 15, 1023


def record(problem: ModelFile, study: FactorStudy) -> dict[str, Any]:
    """Scripts rely on these keys: add, but never rename."""
    check, swings, effects = study.check, study.swings, study.effects

    def of_set(name: str, variable: str) -> dict[str, Any] | None:
        return check.factors[name][variable]._asdict() if name in check.factors else None

    factors = {
        name: {
            **factor._asdict(),
            "role": study.roles[name].kind,
            "dominant": study.roles[name].dominant,
            "form": of_set("form", name),
            "eurocode": of_set("eurocode", name),
        }
        for name, factor in check.factors["adjusted"].items()
    }
    found = refusal(problem, None) | {
        "converged": True,
        "target_beta": check.target_beta,
        "reference_period": check.reference_period,
        "factors": factors,
        "margins": dict.fromkeys(SETS) | dict(check.margins),
        "components": dict.fromkeys(SETS) | dict(check.components),
        "beta": getattr(check.result, "beta", None),
        "pf": getattr(check.result, "pf", None),
        "reliability": brief(check.result),
        "form_beta": getattr(check.form, "beta", None),
        "missing": check.missing,
    }
    if swings is not None:
        found["one_at_a_time"] = {
            name: {"levels": swings.levels[name], "margins": swings.responses[name], "swing": swing}
            for name, swing in swings.ranked()
        }
    if effects is not None:
        terms = effects.ranked(_MOST_EFFECTS_RECORDED)
        found["factorial"] = {
            "runs": len(effects.responses),
            "mean": effects.mean,
            "effects": [{"term": term, "effect": effect} for term, effect in terms],
        }
    return found


def refusal(problem: ModelFile, message: str | None) -> dict[str, Any]:
    """The same keys, with null for every number."""
    keys = (
        *("factors", "target_beta", "reference_period", "margins", "components", "beta", "pf"),
        *("reliability", "form_beta", "missing", "one_at_a_time", "factorial"),
    )
    known = {"title": problem.title, "converged": False, "message": message}
    return known | dict.fromkeys(keys) | {"units": problem.units}


def summary(problem: ModelFile, study: FactorStudy) -> str:
    check = study.check
    parts = [
        one_line(problem.title),
        f"Target: {target_text(check)}",
        table(factor_rows(problem, study), "<<>>><>>>>", header=True),
    ]
    if check.margins:
        parts.append(table(check_rows(check), "<><", header=True))
    parts.append("\n".join(remarks(problem, check)))
    if study.swings is not None:
        parts.append(table(swing_rows(study), "<>>>>>", header=True))
    if study.effects is not None:
        rows = effect_rows(study, _MOST_EFFECTS_SHOWN)
        parts.append(f"{table(rows, '<>', header=True)}\n{design_text(study)}")
    return "\n\n".join(filter(None, parts))


def target_text(check: CodeCheck) -> str:
    if (years := check.reference_period) is None:
        return f"β = {check.target_beta:.3g}, over the period that the loads are stated for"
    return f"β = {check.target_beta:.3g} in {years:g} year{'s' * (years != 1)}"


def entries(check: CodeCheck) -> list[Entry]:
    return list(entries_of({name: x.gamma for name, x in check.factors["adjusted"].items()}))


def number_of(entry: Entry, factors: Mapping[str, Factor], key: str) -> float:
    return entry.of({entry.name: getattr(factors[entry.name], key)})


def factor_rows(problem: ModelFile, study: FactorStudy) -> Rows:
    sets = study.check.factors
    header = ["Variable", "Role", "γ", "Characteristic", "Design", "Unit", "α"]
    rows = [[*header, "FORM α", "FORM γ", "Eurocode γ"]]
    columns = [("adjusted", "alpha"), ("form", "alpha"), ("form", "gamma"), ("eurocode", "gamma")]
    for entry in entries(study.check):
        gamma, *values = (
            number_of(entry, sets["adjusted"], key) for key in ("gamma", "characteristic", "design")
        )
        rest = [fixed(number_of(entry, sets[x], key), 3) if x in sets else "" for x, key in columns]
        first = [str(entry), study.roles[entry.name].kind, fixed(gamma, 3)]
        rows.append([*first, *map(number_text, values), problem.units.get(entry.name, ""), *rest])
    return rows


def outcome(margin: float) -> str:
    return "open" if math.isnan(margin) else "passed" if margin >= 0 else "NOT passed"


def beta_outcome(check: CodeCheck) -> str:
    assert check.result is not None
    lowest, highest = check.result.beta_interval or (check.result.beta,) * 2
    if lowest >= check.target_beta:
        return "met"
    return "NOT met" if highest < check.target_beta else "within the error of β"


def check_rows(check: CodeCheck) -> Rows:
    rows = [["Check", "Margin", "Outcome"]]
    return rows + [[SETS[name], number_text(x), outcome(x)] for name, x in check.margins.items()]


def remarks(problem: ModelFile, check: CodeCheck) -> list[str]:
    """The reliability index, and the reason for whatever is not shown."""
    if problem.limit_state is None:
        return ["There is no limit state. Add one for FORM's factors, the check and β."]
    if (result := check.result) is None:
        lines = [f"No full probabilistic β: {check.missing['result']}"]
    else:
        error = "an approximation"
        if result.beta_interval is not None:
            error = "95 %: {:.3f} to {:.3f}".format(*result.beta_interval)
        beta = f"{result.beta:z.3f} ({error})"
        lines = [f"Full probabilistic β = {beta}. The target is {beta_outcome(check)}."]
    if "form" in check.missing:
        lines.append(f"No factors from FORM: {check.missing['form']}")
    if check.margins and "eurocode" not in check.factors:
        lines.append("For the check with the code's factors, list them in [factors.eurocode].")
    return lines


def swing_rows(study: FactorStudy) -> Rows:
    swings = study.swings
    assert swings is not None
    rows = [["One at a time", "Low", "High", "Margin at low", "At high", "Swing"]]
    for name, swing in swings.ranked():
        levels = (f"{level:g}" for level in swings.levels[name])
        rows.append(
            [name, *levels, *(number_text(float(x)) for x in (*swings.responses[name], swing))]
        )
    return rows


def effect_rows(study: FactorStudy, count: int) -> Rows:
    assert study.effects is not None
    terms = study.effects.ranked(count)
    return [["Factorial design", "Effect"], *([" × ".join(x), number_text(y)] for x, y in terms)]


def design_text(study: FactorStudy) -> str:
    assert study.effects is not None
    return (
        f"The largest effects on the adjusted margin, whose mean over "
        f"{len(study.effects.responses):,} runs is {number_text(study.effects.mean)}."
    )
