"""The report of one analysis. Other commands use its sections too."""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from jaxrel.app import plots
from jaxrel.app.cli import years_summary
from jaxrel.app.cli.figures import fixed, number_text, probability_text
from jaxrel.app.cli.run_record import verdict
from jaxrel.app.model_file import ModelFile, contents_of
from jaxrel.app.plots.variables import (
    Entry,
    by_change,
    by_influence,
    entries_of,
    known_sensitivities,
)
from jaxrel.app.report.fields import random_fields
from jaxrel.app.report.parts import Findings, KeyFigure, Plot, Section, Table, Text, Verdict
from jaxrel.errors import InputError, ReliabilityError, ReliabilityWarning
from jaxrel.methods.result import Result
from jaxrel.updating.conditioning import conditioned
from jaxrel.updating.posteriors import Posterior, posterior

MOST_ROWS = 40
_MOST_SAMPLED = 200
NO_ERROR = "an approximation, whose error is not known"


def findings(problem: ModelFile, result: Result, seed: int | None = None) -> Findings:
    sections = [*over_years(problem, result), *components(result, problem.target_beta)]
    sections += [*random_fields(problem, result, seed), *influence(problem, result)]
    sections += updating(problem, seed)
    return Findings(_verdict(problem, result), sections, method(result))


def beta_figure(name: str, result: Result) -> KeyFigure:
    bounds = result.beta_interval
    note = NO_ERROR if bounds is None else "95 %: {:.3f} to {:.3f}".format(*bounds)
    return KeyFigure(name, f"{result.beta:z.3f}", note)


def pf_figure(name: str, result: Result) -> KeyFigure:
    bounds = result.pf_interval
    note = "" if bounds is None else "95 %: {} to {}".format(*map(probability_text, bounds))
    if result.converged:
        return KeyFigure(name, probability_text(result.pf), note)
    if bounds is not None and math.isfinite(bounds[1]):
        return KeyFigure(name, f"< {probability_text(bounds[1])}", "no failure was found")
    return KeyFigure(name, "not known", "see the warnings")


def target_figure(problem: ModelFile, target: float) -> KeyFigure:
    """With its name, if the file gives it by one."""
    stated = contents_of(problem).toml.tables.get("analysis", {}).get("target_beta")
    is_named = isinstance(stated, str) and stated[:1].isalpha() and target == problem.target_beta
    return KeyFigure("Target β", f"{target:g}", f"{stated}, annual" if is_named else "")


def _verdict(problem: ModelFile, result: Result) -> Verdict:
    figures = [beta_figure("Reliability index β", result), pf_figure("Failure probability", result)]
    given = "These hold given the evidence listed under Inputs. " if problem.given else ""
    if result.years is not None:
        given += f"β is that of {result.details['lowest_year']}, the lowest of the years assessed. "
        if (year := years_summary.first_below(result.years, problem.target_beta)) is not None:
            given += f"The first below the target is {year}. "
    if problem.target_beta is None:
        return Verdict("plain", "No target is stated", given, figures)
    figures.append(target_figure(problem, problem.target_beta))
    if (outcome := verdict(problem, result)) == "undecided":
        reason = "The target lies within the error of β. A smaller --cov may settle it."
        return Verdict("open", "Undecided", given + reason, figures)
    if outcome == "met":
        return Verdict("good", "The target is met", given, figures)
    return Verdict("bad", "The target is NOT met", given, figures)


def method(result: Result) -> list[tuple[str, str]]:
    error = f"This is {NO_ERROR}."
    if result.cov is not None:
        error = (
            f"The failure probability has a coefficient of variation of {100 * result.cov:.2g} %. "
            "That is the error of sampling alone, and not of the model."
        )
    message = result.message or result.method
    rows = [("Method", message[0].upper() + message[1:]), ("Error", error)]
    if (chance := result.evidence_probability) is not None and np.isfinite(chance):
        rows.append(("Evidence", f"It had a prior probability of {probability_text(chance)}."))
    return [*rows, ("Evaluations", f"{int(result.evaluations):,}")]


def _cut(count: int, which: str) -> str:
    return f"The {MOST_ROWS} {which} of {count:,} are listed. " if count > MOST_ROWS else ""


def over_years(problem: ModelFile, result: Result) -> Iterator[Section]:
    if result.years is None:
        return
    caption = "Each year's β, given that all earlier years and tests were survived."
    if not np.isnan(result.years.test_pf).all():
        caption += " That of a test's year includes failing in the test."
    if not result.years.assessed.all():
        caption += " The verdict leaves out any year that is shaded or has a test."
    figure = plots.beta_by_year(result, target_beta=problem.target_beta)
    rows = years_summary.rows(result.years, problem.target_beta, MOST_ROWS // 2)
    table = Table(years_summary.HEADER, rows, "nnnnnt")
    yield Section("Year by year", [Plot(figure, caption), table])


def components(result: Result, target_beta: float | None = None) -> Iterator[Section]:
    found = result.components or {}
    entries = list(entries_of({name: each["beta"] for name, each in found.items()}))
    entries.sort(key=lambda entry: np.nan_to_num(entry.of(found, "beta"), nan=np.inf))
    rows = [
        [
            str(entry),
            fixed(entry.of(found, "beta"), 3),
            probability_text(entry.of(found, "pf")),
            fixed(100 * entry.of(found, "cov"), 1),
        ]
        for entry in entries[:MOST_ROWS]
    ]
    if rows:
        header = ["Component", "β", "Failure probability", "CoV (%)"]
        note = _cut(len(entries), "weakest")
        figure = plots.component_indices(result, target_beta=target_beta)
        plot = Plot(figure, "β of each component, with its 95 % interval.")
        yield Section("Components", [plot, Table(header, rows, "cnnn", note=note)])


def influence(
    problem: ModelFile, result: Result, title: str = "What drives the result"
) -> Iterator[Section]:
    if not (entries := by_influence(result)):
        yield Section(title, [Text("No direction of failure stands out, so there is no α.")])
        return
    found = known_sensitivities(result)
    keys = () if found is None else ("mean", "std")

    def elasticity(value: float, error: float) -> str:
        return fixed(value, 2) + (f" ± {error:.2f}" if error >= 0.02 and value == value else "")

    rows = [
        [
            str(entry),
            fixed(entry.of(result.alpha), 3),
            number_text(entry.of(result.design_point)) if result.design_point else "",
            problem.units.get(entry.name, "") if result.design_point else "",
            *(
                elasticity(entry.of(found.elasticities, k), entry.of(found.elasticity_errors, k))
                for k in keys
            ),
        ]
        for entry in entries[:MOST_ROWS]
    ]
    header = ["Variable", "α", "Design value", "Unit", *(f"Elasticity to {key}" for key in keys)]
    caption = "α of the leading variables, with the sign of EN 1990."
    if keys:
        caption += " An elasticity is the change in β, in %, for 1 % more mean or std."
    note = _cut(len(entries), "leading")
    if any("±" in cell for row in rows for cell in row[4:]):
        note += "± is one standard error of sampling. The plot has 95 % intervals."
    table = Table(header, rows, "cnnt" + "n" * len(keys), note=note)
    yield Section(title, [Plot(plots.influence(result), caption), table])


def updating(problem: ModelFile, seed: int | None) -> Iterator[Section]:
    title = "What the evidence changes"
    if not problem.given:
        return
    try:
        names, prior, found = _sampled(problem, seed)
    except (InputError, ReliabilityError) as error:
        yield Section(
            title, [Text(f"The posterior is not shown. {error} β does not depend on it.")]
        )
        return
    entries = by_change(prior, found, names)
    rows = [
        [
            str(entry),
            problem.units.get(entry.name, ""),
            *_quantiles(entry, prior),
            *_quantiles(entry, found),
            fixed(entry.of(found.r_hat), 3),
            f"{entry.of(found.effective_samples):,.0f}",
        ]
        for entry in entries[:MOST_ROWS]
    ]
    header = ["Variable", "Unit", "Prior 5 %", "50 %", "95 %", "Posterior 5 %", "50 %", "95 %"]
    count = len(found.samples[names[0]])
    note = (
        f"{_cut(len(entries), 'most changed')}Quantiles of {count:,} samples each, good to about "
        "one in the last digit. β does not come from them."
    )
    figure = plots.prior_and_posterior(prior, found, names=names, units=problem.units)
    caption = (
        "Prior and posterior densities of the variables that the evidence bears on. Evidence can "
        "raise β by cutting off a tail that is too thin to be seen here."
    )
    table = Table([*header, "R-hat", "Effective samples"], rows, "ct" + "n" * 8, note=note)
    yield Section(title, [Plot(figure, caption), table])


def _quantiles(entry: Entry, found: Posterior) -> list[str]:
    """Rounded to their error, so that noise does not pass for an effect of the evidence."""
    quantiles = np.quantile(entry.samples(found), [0.05, 0.5, 0.95])
    error = np.ptp(quantiles) / np.sqrt(max(entry.of(found.effective_samples), 1))
    if not 1e-9 < error < 1e6:
        return list(map(number_text, quantiles))
    decimals = -math.ceil(math.log10(error))
    return [fixed(round(value, decimals), max(decimals, 0)) for value in quantiles]


def _sampled(problem: ModelFile, seed: int | None) -> tuple[list[str], Posterior, Posterior]:
    """The variables that the evidence bears on, the prior and the posterior."""
    target = conditioned(problem.model, problem.given)
    if len(target.places) + target.free_dimension > _MOST_SAMPLED:
        raise InputError(f"With over {_MOST_SAMPLED} variables it takes long: use jr.posterior.")
    # Its warning would stand beside the verdict, which it does not touch.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)
        prior = posterior(problem.model, seed=seed)
        found = posterior(problem.model, problem.given, seed=seed)
    if not found.converged:
        raise ReliabilityError("Its Markov chains have not converged.")
    names = [name for block in target.problem.transform.active for name in block.names]
    return names, prior, found
