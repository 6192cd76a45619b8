"""From a model file to a ``Problem``."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.app import limits
from jaxrel.app.expressions import Expression
from jaxrel.app.model_file.budget_links import resolve_budgets
from jaxrel.app.model_file.document import Document, Key, parse_document
from jaxrel.app.model_file.file_timeline import explaining_time, set_years, timeline_of, with_time
from jaxrel.app.model_file.labels import labels, lift_labels
from jaxrel.app.model_file.monitor_section import monitor_arguments
from jaxrel.app.model_file.overrides import override
from jaxrel.app.model_file.problem import Problem
from jaxrel.app.model_file.quantities import Quantities
from jaxrel.app.model_file.schema import ModelFile, Observation, validate
from jaxrel.app.model_file.spelling import respell
from jaxrel.app.text import read_text
from jaxrel.errors import InputError
from jaxrel.methods.result import warn
from jaxrel.methods.systems.rules import System, failure_rule
from jaxrel.probability.model import Model
from jaxrel.updating.evidence import Evidence, failed, measured, survived

_SUSPECT_COV = 2


def load(path: str | os.PathLike[str], set: Mapping[str, Any] | None = None) -> Problem:
    """Read a model file.

    Parameters
    ----------
    path
        The TOML file.
    set
        Other values for constants and for parameters of variables, as in
        ``{"proof_load": 2000, "R.mean": 3000}``. ``std`` and ``cov`` displace each other.

    Raises
    ------
    InputError
        If anything in the file is wrong. The message has the line, the key and the fix.
    """
    document = parse_document(str(path), read_text(Path(path), limits.FILE_BYTES))
    respell(document)
    lift_labels(document)
    problem = build(document, set)
    _warn_of_percentages(document, problem._quantities.file)
    return problem


def _warn_of_percentages(document: Document, file: ModelFile) -> None:
    for name, variable in file.variables.items():
        stated = variable.parameters.get("cov")
        for cov in stated if isinstance(stated, list) else [stated]:
            if isinstance(cov, float) and cov >= _SUSPECT_COV:
                place = document.place(("variables", name, "cov"))
                warn(f"{place}: {cov:g} means {cov:.0%}. For {cov:g}%, write {cov / 100:g}.")
                break


def build(document: Document, changes: Mapping[str, Any] | None) -> Problem:
    """The problem that a document states. The changes are made in the document itself."""
    resolve_budgets(document)
    file = validate(document)
    if changes:
        override(document, set_years(document, changes))
        file = validate(document)
    file = with_time(document, file)
    try:
        quantities = Quantities(document, file)
        (limit_state, given), monitor = _events(quantities), monitor_arguments(quantities)
    except InputError as error:
        raise explaining_time(error) from None
    if quantities.scope.structural:
        # Left in the model, such a constant could be replaced without its index following.
        quantities = Quantities(document, file, inline=quantities.scope.structural)
        (limit_state, given), monitor = _events(quantities), monitor_arguments(quantities)
    for name, text in file.measurands.items():
        quantities.scope.compile(quantities.source(("measurands", name), text))
    try:
        model = Model(quantities.constants | quantities.variables, quantities.correlation)
    except InputError as error:
        raise document.error(_culprit(file, str(error)), error) from None
    return Problem(
        title=file.title,
        model=model,
        limit_state=limit_state,
        given=given,
        target_beta=file.analysis.target_beta,
        units=labels(document, file, "unit"),
        descriptions=labels(document, file, "description"),
        _document=document,
        _defaults=file.analysis.model_dump(exclude={"target_beta"}, exclude_none=True),
        _monitor=monitor,
        _quantities=quantities,
    )


def _culprit(file: ModelFile, message: str) -> Key:
    """The entry that a message from ``Model`` is about, by the names that it quotes."""
    named = [name for name in re.findall(r"'([^' \[]+)", message) if name in file.variables]
    for index, entry in enumerate(file.correlations):
        if all(name.partition("[")[0] in named for name in entry.between):
            return ("correlations", index)
    return ("variables", named[0]) if named else ()


def _events(quantities: Quantities) -> tuple[Any, tuple[Evidence, ...]]:
    evidence = enumerate(quantities.file.evidence)
    given = tuple(_evidence(quantities, ("evidence", index), entry) for index, entry in evidence)
    return timeline_of(quantities, _limit_state(quantities)), given


def _margin(quantities: Quantities, key: Key, text: str) -> Expression:
    return quantities.scope.margin(quantities.source(key, text))


def _limit_state(quantities: Quantities) -> Any:
    file = quantities.file
    components: dict[str, Any] = {
        name: _margin(quantities, ("limit_states", name), text)
        for name, text in file.limit_states.items()
    }
    if not components:
        return None
    if file.system is None:
        first, *others = components.values()
        return components if others or first.shape else first
    try:
        failure_rule(file.system.fails, {name: each.shape for name, each in components.items()})
    except InputError as error:
        raise quantities.document.error(("system", "fails"), error) from None
    return System(components, file.system.fails)


def _evidence(quantities: Quantities, key: Key, entry: Observation) -> Evidence:
    document = quantities.document
    stated = entry.model_dump(exclude_none=True)
    kinds = [kind for kind in ("survived", "failed", "measured") if kind in stated]
    if len(kinds) != 1:
        raise document.error(
            key, "give one of survived, failed or measured. Each needs its own [[evidence]]."
        )
    (kind,) = kinds
    name = entry.name or f"{kind} {' '.join(stated[kind].split()):.80}"
    for part in ("value", "std"):
        if kind == "measured" and part not in stated:
            message = f"'{part}' is missing. Give the value read and the std of its error."
            raise document.error(key, message)
        if kind != "measured" and part in stated:
            raise document.error((*key, part), f"'{part}' goes with measured only. Remove it.")
    if kind != "measured":
        observed = survived if kind == "survived" else failed
        return observed(_margin(quantities, (*key, kind), stated[kind]), name=name)
    quantity = quantities.scope.compile(quantities.source((*key, kind), stated[kind]))
    value, std = (
        quantities.scope.fixed_value(quantities.source((*key, part), stated[part]))
        for part in ("value", "std")
    )
    if not np.all(std > 0):
        raise document.error((*key, "std"), "this must be above 0. Give the measurement's error.")
    if quantity.shape not in ((), value.shape):
        message = f"{quantity.shape[0]} quantities are measured. Give a list of as many values."
        raise document.error((*key, "value"), message)
    if std.shape not in ((), value.shape):
        raise document.error((*key, "std"), "give one std, or a list with one for each value.")
    return measured(quantity, value=value, std=std, name=name)
