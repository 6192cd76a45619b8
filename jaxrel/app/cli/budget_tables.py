"""The tables of ``jaxrel budget``, which the terminal and the report both show."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxrel.app.cli.budget_record import Assessment
from jaxrel.app.cli.figures import NONE, fixed
from jaxrel.app.cli.run_record import verdict
from jaxrel.app.cli.table import table
from jaxrel.app.model_file import ModelFile, contents_of
from jaxrel.app.model_file.analyses.budget import measurand_units
from jaxrel.app.plots.variables import Entry, by_influence, entries_of
from jaxrel.app.report.parts import Table
from jaxrel.assessment.budget import Budget
from jaxrel.assessment.budget.monte_carlo import rounded
from jaxrel.methods.result import Result

MOST_ROWS, MOST_BUDGETS = 40, 8


@dataclass(frozen=True)
class Line:
    """A measurand, or one entry of a vector."""

    budget: Budget
    entry: Entry
    unit: str

    def __getitem__(self, key: str) -> float:
        return float(np.asarray(getattr(self.budget[self.entry.name], key))[self.entry.at])

    def by_input(self, key: str) -> dict[Entry, float]:
        found = getattr(self.budget[self.entry.name], key)
        own = {name: np.asarray(x)[self.entry.at] for name, x in found.items()}
        return {entry: entry.of(own) for entry in entries_of(own)}

    def checked(self, key: str) -> float:
        check = self.budget[self.entry.name].check
        return math.nan if check is None else self.entry.of({self.entry.name: getattr(check, key)})

    @property
    def statement(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        value, u = (rounded(self[key], self["u"]) for key in ("value", "u"))
        return f"{self.entry} = {value}{unit}, u = {u}{unit}"


def lines(problem: ModelFile, budget: Budget) -> list[Line]:
    units = measurand_units(contents_of(problem))
    values = {name: each.value for name, each in budget.measurands.items()}
    return [Line(budget, entry, units[entry.name]) for entry in entries_of(values)]


def percent(fraction: float, decimals: int = 2) -> str:
    return f"{100 * fraction:z.{decimals}f} %" if math.isfinite(fraction) else NONE


def _dof(dof: float) -> str:
    return "inf" if dof > 1e6 else f"{dof:.0f}" if dof >= 100 else f"{dof:.3g}"


def _cut(count: int) -> str:
    return f"{MOST_ROWS} of {count:,} are listed; --json has all. " if count > MOST_ROWS else ""


def results(found: list[Line]) -> Table:
    budget, rows = found[0].budget, []
    for line in found[:MOST_ROWS]:
        value, u, expanded = (rounded(line[key], line["u"]) for key in ("value", "u", "expanded"))
        rows.append([str(line.entry), value, u, line.unit, _dof(line["dof"])])
        rows[-1] += [f"{line['k']:.2f}", expanded]
    header = ["Measurand", "Value", "u", "Unit", "dof", "k", f"U ({100 * budget.coverage:g} %)"]
    return Table(header, rows, "cnntnnn", note=_cut(len(found)))


def checks(found: list[Line]) -> Iterator[Table]:
    if not (samples := found[0].budget.samples):
        return
    rows = []
    for line in found[:MOST_ROWS]:
        scale = line["u"] or (line.checked("upper") - line.checked("lower")) / 4
        numbers = (rounded(line.checked(key), scale) for key in ("value", "u", "lower", "upper"))
        outcome = "U does not hold" if line.checked("linear") else "DOES NOT HOLD"
        rows.append([str(line.entry), *numbers, "holds" if line.checked("validated") else outcome])
    header = ["Measurand", "Mean", "Std", "From", "To", "Linear result"]
    note = ""
    if any(line["dof"] < 30 for line in found):
        note = "With few degrees of freedom the std exceeds u, which is the scale of Student's t."
    yield Table(header, rows, "cnnnnt", f"Monte Carlo check, {samples:,} samples", note)


def contributions(problem: ModelFile, line: Line) -> Table:
    shares, slopes, parts = map(line.by_input, ("shares", "coefficients", "contributions"))
    inputs = {name: each._asdict() for name, each in line.budget.inputs.items()}
    # Beside the budgets of other measurands, an input without any effect is not this one's.
    used = [entry for entry in shares if slopes[entry] or len(line.budget.labels) == 1]
    used.sort(key=lambda entry: -abs(shares[entry]))
    rows = [
        [
            str(entry),
            rounded(entry.of(inputs, "value"), entry.of(inputs, "u")),
            f"{entry.of(inputs, 'u'):.3g}",
            problem.units.get(entry.name, ""),
            _dof(entry.of(inputs, "dof")),
            f"{slopes[entry]:z.4g}",
            f"{parts[entry]:z.3g}",
            percent(shares[entry], 1),
            problem.descriptions.get(entry.name, ""),
        ]
        for entry in used[:MOST_ROWS]
    ]
    header = ["Input", "Value", "u", "Unit", "dof", "Coefficient", "Contribution", "Share", "Note"]
    note = _cut(len(used))
    if any(share < 0 for share in shares.values()):
        note += "A negative share is that of an input whose correlation lowers the uncertainty."
    return Table(header, rows, "cnntnnnnt", f"Budget of {line.entry}", note)


def correlations(budget: Budget) -> Iterator[Table]:
    if 1 < len(budget.labels) <= MOST_BUDGETS:
        pairs = zip(budget.labels, budget.correlation, strict=True)
        rows = [[name, *(fixed(rho, 3) for rho in row)] for name, row in pairs]
        yield Table(["", *budget.labels], rows, "c" + "n" * len(rows), "Correlations")


def ranking(result: Result) -> Table:
    entries, elasticities = by_influence(result), result.sensitivities.elasticities
    rows = [
        [
            str(x),
            fixed(x.of(result.alpha), 3),
            *(fixed(x.of(elasticities, k), 2) for k in ("mean", "std")),
        ]
        for x in entries[:MOST_ROWS]
    ]
    header = ["Variable", "α", "Elasticity to mean", "Elasticity to std"]
    return Table(header, rows, "cnnn", f"Before measuring, {beta_text(result)}", _cut(len(entries)))


def beta_text(result: Result) -> str:
    if result.beta_interval is None:
        return f"β = {result.beta:z.3f} by {result.method.upper()}"
    low, high = result.beta_interval
    return f"β = {result.beta:z.3f} (95 %: {low:z.3f} to {high:z.3f})"


def requirements(problem: ModelFile, found: Assessment) -> Table:
    rows = [
        [
            name,
            percent(each.prior),
            percent(each.robust)
            + (f" ± {percent(each.robust_error)}" if each.robust_error else ""),
            percent(each.permissible),
            f"{each.permissible_std:.3g}",
            problem.units.get(name, ""),
        ]
        for name, each in found.survey.requirements.items()
    ]
    header = ["Variable", "Prior CoV", "Robust up to", "Permissible CoV", "Permissible u", "Unit"]
    note = (
        f"Robust: a percentage point more of CoV changes β by at most "
        f"{100 * found.robustness:g} %. A dash sets no limit."
    )
    return Table(header, rows, "cnnnnt", "Largest permissible uncertainty", note)


def outcomes(problem: ModelFile, found: Assessment) -> Table:
    again = found.reassessment
    assert again is not None
    rows = [
        [
            label,
            *(rounded(x, each.u) for x in (each.value, each.u)),
            percent(each.cov),
            fixed(each.result.beta, 3),
            "{:.3f} to {:.3f}".format(*ends) if (ends := each.result.beta_interval) else "",
            verdict(problem, each.result) or "",
            fixed(each.capability, 3),
            "pass" if each.passes else "FAIL",
        ]
        for label, each in again.outcomes.items()
    ]
    header = ["Measurement", "Value", "u", "CoV", "β", "95 %", "Target", "Capability", "Validation"]
    title = f"{found.name}, with the prior {'updated' if found.update else 'replaced'}"
    note = f"{span(found)}. A measurement passes with a capability index of 0.25 or more: "
    if math.isfinite(again.permissible):
        note += f"a CoV of at most {percent(again.permissible)}, and "
    return Table(header, rows, "cnnnnntnt", title, f"{note}a u no larger than the prior's.")


def span(found: Assessment) -> str:
    assert found.reassessment is not None
    lowest, highest = (f"{beta:z.3f}" for beta in found.reassessment.beta_range)
    measured = f"β = {lowest}" if lowest == highest else f"β is from {lowest} to {highest}"
    prior = found.reassessment.prior
    other = "" if prior.method == found.survey.result.method else ", all by sampling"
    return f"{measured}, against {prior.beta:z.3f} before{other}"


def budget_summary(problem: ModelFile, budget: Budget) -> str:
    found = lines(problem, budget)
    parts = [contributions(problem, line) for line in found[:MOST_BUDGETS]]
    return _text(problem, [results(found), *parts, *correlations(budget), *checks(found)])


def assessment_summary(problem: ModelFile, found: Assessment) -> str:
    tables = [ranking(found.survey.result), requirements(problem, found)]
    return _text(problem, tables + ([outcomes(problem, found)] if found.reassessment else []))


def _text(problem: ModelFile, tables: list[Table]) -> str:
    blocks = [" ".join(problem.title.split())]
    for each in filter(lambda each: each.rows, tables):
        sides = "".join(">" if kind == "n" else "<" for kind in each.kinds)
        body = table([each.header, *each.rows], sides, header=True)
        note = textwrap.fill(each.note, 96)
        blocks.append("\n".join(filter(None, (" ".join(each.title.split()), body, note))))
    return "\n\n".join(filter(None, blocks))
