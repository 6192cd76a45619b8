"""The report of a sweep."""

from typing import Any

import numpy as np

from jaxrel.app import plots
from jaxrel.app.cli.figures import fixed, probability_text
from jaxrel.app.model_file import ModelFile
from jaxrel.app.report import run
from jaxrel.app.report.parts import Block, Findings, KeyFigure, Plot, Section, Table, Verdict
from jaxrel.app.result_files import columns_of

_MOST_ROWS = 60


def findings(problem: ModelFile, results: Any, out: str) -> Findings:
    beta = results["beta"].values.ravel()
    listed, note = np.arange(beta.size), f"{out} has every case in full."
    if beta.size > _MOST_ROWS:
        listed = np.argsort(beta, kind="stable")[:_MOST_ROWS]
        note = f"The {_MOST_ROWS} with the lowest β of {beta.size:,} are listed. {note}"
    inputs = list(results.coords)
    rows = [_row(_case(results, index), inputs, problem.target_beta) for index in listed]
    header = [*inputs, "β", "95 % interval", "Failure probability", "Remark"]
    blocks: list[Block] = [
        Plot(plots.beta_curve(results), "β against what was varied."),
        Table(header, rows, "n" * (len(inputs) + 3) + "t", note=note),
    ]
    # An input that has the name of an outcome was renamed.
    varied = dict.fromkeys([*inputs, *(name.removesuffix("_input") for name in inputs)], "varied")
    return Findings(
        _verdict(problem, results), [Section("Cases", blocks)], _method(results), varied
    )


def _case(results: Any, index: int) -> dict[str, Any]:
    return {name: column[0] for name, column in columns_of(results, index, index + 1).items()}


def _value(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.7g}"


def _row(case: dict[str, Any], inputs: list[str], target: float | None) -> list[str]:
    bounds = [case.get(key, np.nan) for key in ("beta_lower", "beta_upper")]
    remark = "" if case["converged"] else case["status"]
    if not remark and target is not None:
        low, high = (case.get(key, case["beta"]) for key in ("beta_lower", "beta_upper"))
        remark = "" if low >= target else "below the target" if high < target else "undecided"
    return [
        *(_value(case[name]) for name in inputs),
        fixed(case["beta"], 3),
        "{:.3f} to {:.3f}".format(*bounds) if np.isfinite(bounds).all() else "",
        probability_text(case["pf"]),
        case["message"] or remark,
    ]


def _verdict(problem: ModelFile, results: Any) -> Verdict:
    beta, good = results["beta"].values.ravel(), results["converged"].values.ravel()
    figures = []
    for name, index in (("Lowest β", np.nanargmin(beta)), ("Highest β", np.nanargmax(beta))):
        case = _case(results, int(index))
        place = ", ".join(f"{key} = {_value(case[key])}" for key in results.coords)
        figures.append(KeyFigure(name, f"{case['beta']:z.3f}", f"at {place:.200}"))
    flagged, count = int((~good).sum()), beta.size
    reasons = [f"Without a trustworthy result, and left out here: {flagged:,}."] if flagged else []
    if (target := problem.target_beta) is None:
        headline = f"{count - flagged:,} of {count:,} cases have a result"
        return Verdict("open" if flagged else "plain", headline, " ".join(reasons), figures)
    low, high = (
        results.get(key, results["beta"]).values.ravel() for key in ("beta_lower", "beta_upper")
    )
    met, missed = int((good & (low >= target)).sum()), int((good & (high < target)).sum())
    if undecided := count - flagged - met - missed:
        reasons.append(f"Undecided, as the target lies within their error: {undecided:,}.")
    figures.append(run.target_figure(problem, target))
    return Verdict(
        "good" if met == count else "bad" if missed == count else "open",
        f"The target is met in {met:,} of {count:,} cases",
        " ".join(reasons),
        figures,
    )


def _method(results: Any) -> list[tuple[str, str]]:
    error = "Each case is an approximation, whose error is not known."
    if "cov" in results:
        error = (
            "The failure probabilities have a coefficient of variation of at most "
            f"{100 * float(results['cov'].max()):.2g} %. That is the error of sampling alone, and "
            "not of the model. The cases share their random numbers, so their errors are alike."
        )
    ranges = [
        f"{name}: {len(np.unique(x)):,} values from {x.min().item():.7g} to {x.max().item():.7g}"
        for name, x in results.coords.items()
        if x.dtype.kind in "iuf"
    ]
    return [
        ("Varied", "\n".join(ranges)),
        ("Method", f"{results.attrs['method']}, for each case"),
        ("Error", error),
        ("Evaluations", f"{int(results['evaluations'].sum()):,}"),
    ]
