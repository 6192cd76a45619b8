"""The report of partial factors, the check with them, and what the margin responds to."""

from collections.abc import Iterator

import numpy as np

from jaxrel.app.cli import factors_summary as shown
from jaxrel.app.cli.figures import number_text
from jaxrel.app.model_file import ModelFile
from jaxrel.app.model_file.analyses.factors import FactorStudy
from jaxrel.app.plots.canvas import SERIES
from jaxrel.app.plots.factors import Curve, factor_curves, ranked_effects
from jaxrel.app.plots.variables import Entry
from jaxrel.app.report import run
from jaxrel.app.report.parts import Block, Findings, KeyFigure, Plot, Section, Table, Text, Verdict
from jaxrel.assessment.code_check import CodeCheck
from jaxrel.assessment.partial_factors.design_values import Variable
from jaxrel.errors import InputError, ReliabilityError

_MOST_BARS = 15
_METHOD = (
    "The design value method: a design value is the fractile Φ(−α β) of its variable. The standard "
    "α is 0.8 for a resistance and −0.7 for a load, times 0.4 if it is not dominant."
)


def findings(problem: ModelFile, study: FactorStudy) -> Findings:
    check = study.check
    header, *rows = shown.factor_rows(problem, study)
    note = "γ is characteristic over design for a resistance, and the inverse for a load."
    sections = [
        Section("Partial factors", [Table(header, rows, "ctnnntnnnn", note=note)]),
        Section("The check", list(_check(problem, check))),
        Section("Factors against β and CoV", list(_curves(check))),
    ]
    if study.swings is not None:
        sections.append(Section("What the margin responds to", list(_sensitivity(study))))
    method = [("Partial factors", _METHOD)]
    if check.result is not None:
        method += [(f"{key} for β", text) for key, text in run.method(check.result)]
    return Findings(_verdict(check), sections, method)


def _verdict(check: CodeCheck) -> Verdict:
    reason = f"The target is {shown.target_text(check)}."
    if not check.margins:
        return Verdict("plain", f"Partial factors for β = {check.target_beta:.3g}", reason)
    figures = [
        KeyFigure(f"Margin, {title}", number_text(margin), shown.outcome(margin))
        for name, title in (("eurocode", "Eurocode factors"), ("adjusted", "adjusted factors"))
        if (margin := check.margins.get(name)) is not None
    ]
    outcome = shown.outcome(check.margins["adjusted"])
    headline, agree = f"The check with adjusted factors is {outcome}", outcome != "open"
    if check.result is not None:
        figures.append(run.beta_figure("Full probabilistic β", check.result))
        reached = shown.beta_outcome(check)
        reason += f" In the full probabilistic analysis it is {reached}."
        agree = (outcome, reached) in (("passed", "met"), ("NOT passed", "NOT met"))
    if not agree:
        return Verdict("open", headline, reason, figures)
    return Verdict("good" if outcome == "passed" else "bad", headline, reason, figures)


def _check(problem: ModelFile, check: CodeCheck) -> Iterator[Block]:
    if check.margins:
        header, *rows = shown.check_rows(check)
        yield Table(header, rows, "tnt", note="The margin is the limit state at the design values.")
    yield from map(Text, shown.remarks(problem, check))


def _curves(check: CodeCheck) -> Iterator[Block]:
    factors, beta = check.factors["adjusted"], check.target_beta
    betas = np.linspace(min(2, beta), max(5, beta), 16)
    for kind in ("resistance", "load"):
        entries = [x for x in shown.entries(check) if check._variables[x.name].role.kind == kind]
        entries.sort(key=lambda entry: -shown.number_of(entry, factors, "gamma"))
        by_beta, by_cov = {}, {}
        for entry in entries[: len(SERIES)]:
            variable, gamma = check._variables[entry.name], shown.number_of(entry, factors, "gamma")
            gammas = [_gamma(variable, entry, each) for each in betas]
            by_beta[str(entry)] = Curve(betas, gammas, (beta, gamma))
            if len(points := list(_by_cov(variable, entry, beta))) > 1:
                covs, gammas = map(list, zip(*sorted(points), strict=True))
                by_cov[str(entry)] = Curve(covs, gammas, points[0])
        if entries:
            caption = f"The factors of the {kind}s from the standard α. Dots mark those in use."
            if len(entries) > len(by_beta):
                caption += f" The {len(by_beta)} largest of {len(entries):,} are drawn."
            if len(by_cov) < len(by_beta):
                caption += " A distribution with no free CoV has no curve against it."
            yield Plot(factor_curves(by_beta, by_cov, f"γ of a {kind}"), caption)


def _gamma(variable: Variable, entry: Entry, beta: float) -> float:
    return entry.of({entry.name: variable.factor(variable.alpha, beta).gamma})


def _by_cov(variable: Variable, entry: Entry, beta: float) -> Iterator[tuple[float, float]]:
    """The CoV and the factor, first as stated, and then for more and less scatter."""
    if not any("std" in form for form in variable.distribution._forms):
        return
    for scale in (1, *np.linspace(0.2, 2, 12)):
        try:
            if (changed := variable.distribution._nudged(1, scale)) is None:
                return
            cov = entry.of({entry.name: changed.cov})
            yield cov, _gamma(variable._replace(distribution=changed), entry, beta)
        except (InputError, ReliabilityError):
            # The family does not reach so much scatter, or none at all if it is the stated one.
            if scale == 1:
                return


def _sensitivity(study: FactorStudy) -> Iterator[Block]:
    if study.effects is not None and (terms := study.effects.ranked(_MOST_BARS)):
        caption = (
            "Yates's effects, ranked. A main effect is the mean change of the margin from the low "
            "level to the high one."
        )
        yield Plot(ranked_effects(terms), caption)
        header, *rows = shown.effect_rows(study, run.MOST_ROWS)
        yield Table(
            ["Varied", *header[1:]],
            rows,
            "cn",
            "All together, in a factorial design",
            shown.design_text(study),
        )
    header, *rows = shown.swing_rows(study)
    yield Table(
        ["Varied", *header[1:]], rows, "cnnnnn", "One at a time", "All else is as under Inputs."
    )
