"""From a table of test results to lines for a model file, and the same as a JSON object."""

import json
import math
import re
import textwrap
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from jaxrel.app.expressions import is_name
from jaxrel.app.tables import Table
from jaxrel.app.tables.table import letters
from jaxrel.assessment.resistance_ratio import curves_from_records
from jaxrel.errors import InputError
from jaxrel.methods.result import warn
from jaxrel.probability.distributions import FAMILIES
from jaxrel.probability.fitting import predictive

RECORD_COLUMNS = ("specimen", "load")
_COUNTER = re.compile(r"(specimen|sample|test|core|step|cycle)?[ _]?(id|no\.?|nr\.?|number|#)?")
_LEAST_SCALE = 1e-6


def fit_variable(
    table: Table,
    heading: str | None,
    name: str | None,
    dist: str,
    known_std: float | None,
    known_cov: float | None,
) -> dict[str, Any]:
    """The prediction from one column of results."""
    column = _column(table, heading)
    results, unit = table.numbers(column), table.units[column]
    if dist == "lognormal" and (results <= 0).any():
        place = table.place(column, int(np.argmax(results <= 0)))
        raise InputError(f"{place}: a lognormal result is above 0. Check it, or use --dist normal.")
    try:
        variable = predictive(results, dist, known_std=known_std, known_cov=known_cov)
    except InputError as error:
        raise InputError(f"{table.place(column)}: {error}") from None
    family = next(key for key, kind in FAMILIES.items() if kind is type(variable))
    parameters = {key: float(value) for key, value in variable.parameters.items()}
    name, count = name or _as_name(table.names[column], "X"), len(results)
    mean, std = float(results.mean()), float(results.std(ddof=1)) if count > 1 else math.nan
    low, high = (float(variable.quantile(p)) for p in (0.05, 0.95))
    keys = [f'dist = "{family}"', *(f"{key} = {value:.8g}" for key, value in parameters.items())]
    keys += [f"unit = {json.dumps(unit, ensure_ascii=False)}"] if unit else []
    scatter = "unknown" if known_std is None and known_cov is None else "known"
    lines = [
        f"# The next result of a {dist} population with {scatter} scatter, from {count}.",
        f"# Their mean is {mean:.6g}" + (f", and their std {std:.4g}." if count > 1 else "."),
        f"# The 5 % fractile of the prediction is {low:.6g}, and the 95 % fractile {high:.6g}.",
        f"{_key(name)} = {{ {', '.join(keys)} }}",
    ]
    return {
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


def fit_curves(table: Table, heading: str | None, name: str | None) -> dict[str, Any]:
    """Resistance-ratio curves from a row for each load step of each specimen."""
    specimen, load = map(table.column, RECORD_COLUMNS)
    column = _column(table, heading, (specimen, load))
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
    lines = [
        f"# The resistance ratio from {count} specimens. Each step of the test sets {reading}.",
        "[constants]",
        f"{_key(reading)} = {curves.readings[1]:.5g}",
        _list(f"{name}_readings", curves.readings),
        _list(f"{name}_mean", curves.mean),
        _list(f"{name}_std", [max(std, _LEAST_SCALE) for std in curves.std]),
        f"\n[variables.{_key(name)}]",
        f'dist = "student_t"\ndof = {count - 1}\nloc = "{at["mean"]}"',
        f'scale = "{at["std"]} * sqrt(1 + 1/{count})"',
    ]
    return {
        "name": name,
        "reading": reading,
        "specimens": count,
        "curves": {"readings": curves.readings, "mean": curves.mean, "std": curves.std},
        "converged": True,
        "toml": "\n".join(lines),
    }


def _column(table: Table, heading: str | None, taken: Collection[int] = ()) -> int:
    """The one that is named, or else the only one that can be meant."""
    filled = [c for c in range(len(table.names)) if c not in taken and any(table.texts(c))]
    if heading is not None:
        by_letter = [c for c in filled if letters(c) == heading and not table.names[c]]
        return by_letter[0] if by_letter else table.column(heading)
    fitting = [column for column in filled if not _is_counter(table, column)]
    if len(filled) > 1:
        fitting = [column for column in fitting if table.has_numbers(column)]
    if len(fitting) != 1:
        names = ", ".join(table.names[column] or letters(column) for column in fitting or filled)
        advice = f"Name one with --column: {names:.200}." if names else "Add a column of readings."
        raise InputError(f"{table.source}: no single column holds the values to fit. {advice}")
    return fitting[0]


def _is_counter(table: Table, column: int) -> bool:
    heading, texts = table.names[column], table.texts(column)
    counts = len(texts) > 2 and texts == [str(number + 1) for number in range(len(texts))]
    return counts or bool(heading and _COUNTER.fullmatch(heading.casefold()))


def _as_name(heading: str, default: str) -> str:
    name = re.sub(r"\W+", "_", heading).strip("_")
    return name if is_name(name) else default


def _key(name: str) -> str:
    return name if name.isascii() else f'"{name}"'


def _list(name: str, numbers: Sequence[float]) -> str:
    entries = ", ".join(f"{number:.6g}" for number in numbers)
    lines = textwrap.wrap(entries, 96, break_on_hyphens=False)
    return "\n  ".join([f"{_key(name)} = [", *lines]) + "\n]"
