"""From a table of test results or block maxima to lines for a model file, and a JSON object."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.app.expressions import is_name
from jaxrel.app.maxima_record import fit_record, maximum_line, toml_key, variable_line
from jaxrel.app.tables import InputTable
from jaxrel.assessment.resistance_ratio import curves_from_records
from jaxrel.errors import InputError
from jaxrel.methods.result import warn
from jaxrel.probability.distributions import FAMILIES
from jaxrel.probability.extremes import METHOD_NAMES, fit_maxima
from jaxrel.probability.fitting import predictive

RECORD_COLUMNS = ("specimen", "load")
_LEAST_SCALE = 1e-6


class Fitted(NamedTuple):
    record: dict[str, Any]
    variable: Any = None
    """A distribution, or a fit to maxima."""
    results: Any = None
    reading_unit: str = ""


def fit_variable(
    table: InputTable,
    heading: str | None,
    name: str | None,
    dist: str,
    known_std: float | None,
    known_cov: float | None,
) -> Fitted:
    """The prediction from one column of results."""
    column = table.column_of_values(heading)
    results, unit = table.numbers(column), table.units[column]
    if dist == "lognormal" and (results <= 0).any():
        place = table.place(column, int(np.argmax(results <= 0)))
        raise InputError(f"{place}: a lognormal result is above 0. Check it, or use --dist normal.")
    try:
        variable = predictive(results, dist, known_std=known_std, known_cov=known_cov)
    except InputError as error:
        raise InputError(f"{table.place(column)}: {error}") from None
    if re.search(r"(?<![a-z])max", table.names[column].casefold()):
        warn(f"{table.place(column)}: if these are block maxima, say --dist gumbel or --dist gev.")
    family = next(key for key, kind in FAMILIES.items() if kind is type(variable))
    parameters = {key: float(value) for key, value in variable.parameters.items()}
    name, count = name or _as_name(table.names[column], "X"), len(results)
    mean, std = float(results.mean()), float(results.std(ddof=1)) if count > 1 else math.nan
    low, high = (float(variable.quantile(p)) for p in (0.05, 0.95))
    scatter = "unknown" if known_std is None and known_cov is None else "known"
    lines = [
        f"# The next result of a {dist} population with {scatter} scatter, from {count}.",
        f"# Their mean is {mean:.6g}" + (f", and their std {std:.4g}." if count > 1 else "."),
        f"# The 5 % fractile of the prediction is {low:.6g}, and the 95 % fractile {high:.6g}.",
        variable_line(name, family, parameters, unit),
    ]
    record = {
        "name": name,
        "dist": family,
        "parameters": parameters,
        "unit": unit,
        "count": count,
        "sample_mean": mean,
        "sample_std": std,
        "fractiles": {"0.05": low, "0.95": high},
        "converged": True,
        "toml": "\n".join(lines),
    }
    return Fitted(record, variable, results)


def fit_extreme(
    table: InputTable, heading: str | None, name: str | None, method: str, blocks: float, seed: int
) -> Fitted:
    """The largest of so many blocks, from one column of block maxima."""
    column = table.column_of_values(heading)
    maxima, unit = table.numbers(column), table.units[column]
    try:
        fit = fit_maxima(maxima, method, seed=seed)
    except InputError as error:
        raise InputError(f"{table.place(column)}: {error}") from None
    name, record = name or _as_name(table.names[column], "Q"), fit_record(fit, blocks)
    estimates = (f"{key} {x:.6g} +/- {fit.errors[key]:.2g}" for key, x in fit.parameters().items())
    low, high = record["characteristic_interval"]
    lines = [
        f"# {METHOD_NAMES[method]}, from {len(maxima)} maxima.",
        f"# One block, with standard errors: {', '.join(estimates)}.",
        f"# The variable is the maximum of {blocks:g} block{'s' * (blocks != 1)}. "
        f"Its 0.999 fractile is {record['characteristic']:.5g} (95 %: {low:.5g} to {high:.5g}).",
        maximum_line(name, record, unit),
    ]
    record |= {"unit": unit, "count": len(maxima), "blocks": blocks, "converged": True}
    return Fitted({"name": name, **record, "toml": "\n".join(lines)}, fit, maxima)


def fit_curves(table: InputTable, heading: str | None, name: str | None) -> Fitted:
    """Resistance-ratio curves from a row for each load step of each specimen."""
    specimen, load = map(table.column, RECORD_COLUMNS)
    column = table.column_of_values(heading, (specimen, load))
    if column in (specimen, load):
        raise InputError(f"{table.place(column)}: this is no reading. Name another with --column.")
    labels, loads, readings = table.texts(specimen), table.numbers(load), table.numbers(column)
    if "" in labels:
        place = table.place(specimen, labels.index(""))
        raise InputError(f"{place}: the cell is empty. Name the specimen in every row.")
    rows = {label: np.array(labels) == label for label in dict.fromkeys(labels)}
    records = {label: (loads[own], readings[own]) for label, own in rows.items()}
    try:
        curves = curves_from_records(records)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    if late := sum(len(each) - 1 - int(np.argmax(each)) for each, _ in records.values()):
        warn(f"{table.source}: {late} rows follow their specimen's highest load, and are not used.")
    name, reading, count = name or "X", _as_name(table.names[column], "reading"), len(records)
    at = {part: f"interp({reading}, {name}_readings, {name}_{part})" for part in ("mean", "std")}
    unit = table.units[column]
    stated = f"{reading}, in {unit}" if unit else reading
    lines = [
        f"# The resistance ratio from {count} specimens. Each step of the test sets {stated}.",
        "[constants]",
        f"{toml_key(reading)} = {curves.readings[1]:.5g}",
        _list(f"{name}_readings", curves.readings),
        _list(f"{name}_mean", curves.mean),
        _list(f"{name}_std", [max(std, _LEAST_SCALE) for std in curves.std]),
        f"\n[variables.{toml_key(name)}]",
        f'dist = "student_t"\ndof = {count - 1}\nloc = "{at["mean"]}"',
        f'scale = "{at["std"]} * sqrt(1 + 1/{count})"',
    ]
    record = {
        "name": name,
        "reading": reading,
        "specimens": count,
        "curves": {"readings": curves.readings, "mean": curves.mean, "std": curves.std},
        "converged": True,
        "toml": "\n".join(lines),
    }
    return Fitted(record, reading_unit=unit)


def _as_name(heading: str, default: str) -> str:
    name = re.sub(r"\W+", "_", heading).strip("_")
    return name if is_name(name) else default


def _list(name: str, numbers: Sequence[float]) -> str:
    entries = ", ".join(f"{number:.6g}" for number in numbers)
    lines = textwrap.wrap(entries, 96, break_on_hyphens=False)
    return "\n  ".join([f"{toml_key(name)} = [", *lines]) + "\n]"
