"""The limit states and the evidence of a file, and the margins of its ``[monitor]``."""

from typing import Any

import numpy as np

from jaxrel.app.model_file.quantities import Quantities
from jaxrel.app.model_file.schema import Observation, variable_keys
from jaxrel.app.model_file.timeline import LimitState, timeline_of
from jaxrel.app.model_file.toml_file import Key
from jaxrel.errors import suggestion
from jaxrel.methods.systems.rules import System, failure_rule
from jaxrel.updating.evidence import Evidence, failed, measured, survived
from jaxrel.updating.timelines.timeline import Timeline


def events(quantities: Quantities) -> tuple[LimitState | Timeline | None, tuple[Evidence, ...]]:
    evidence = enumerate(quantities.sections.evidence)
    given = tuple(_evidence(quantities, ("evidence", index), entry) for index, entry in evidence)
    return timeline_of(quantities, _limit_state(quantities)), given


def _limit_state(quantities: Quantities) -> LimitState | None:
    sections = quantities.sections
    components = {
        name: quantities.margin(("limit_states", name), text)
        for name, text in sections.limit_states.items()
    }
    if not components:
        return None
    if sections.system is None:
        first, *others = components.values()
        return components if others or first.shape else first
    with quantities.toml.at("system", "fails"):
        failure_rule(sections.system.fails, {name: each.shape for name, each in components.items()})
    return System(components, sections.system.fails)


def _evidence(quantities: Quantities, key: Key, entry: Observation) -> Evidence:
    toml = quantities.toml
    stated = entry.model_dump(exclude_none=True)
    kinds = [kind for kind in ("survived", "failed", "measured") if kind in stated]
    if len(kinds) != 1:
        raise toml.error(
            key, "give one of survived, failed or measured. Each needs its own [[evidence]]."
        )
    (kind,) = kinds
    name = entry.name or f"{kind} {' '.join(stated[kind].split()):.80}"
    for part in ("value", "std"):
        if kind == "measured" and part not in stated:
            message = f"'{part}' is missing. Give the value read and the std of its error."
            raise toml.error(key, message)
        if kind != "measured" and part in stated:
            raise toml.error((*key, part), f"'{part}' goes with measured only. Remove it.")
    if kind != "measured":
        observed = survived if kind == "survived" else failed
        return observed(quantities.margin((*key, kind), stated[kind]), name=name)
    quantity = quantities.compile((*key, kind), stated[kind])
    value, std = (quantities.fixed_value((*key, part), stated[part]) for part in ("value", "std"))
    if not np.all(std > 0):
        raise toml.error((*key, "std"), "this must be above 0. Give the measurement's error.")
    if quantity.shape not in ((), value.shape):
        message = f"{quantity.shape[0]} quantities are measured. Give a list of as many values."
        raise toml.error((*key, "value"), message)
    if std.shape not in ((), value.shape):
        raise toml.error((*key, "std"), "give one std, or a list with one for each value.")
    return measured(quantity, value=value, std=std, name=name)


def monitor_arguments(quantities: Quantities) -> dict[str, Any]:
    """Those of a ``Monitor`` that the file states."""
    section, toml = quantities.sections.monitor, quantities.toml
    stated = {name: value for name, value in section if name in section.model_fields_set}
    for key in ("load", "readings", "ranges"):
        named = stated.get(key, ())
        for name in [named] if isinstance(named, str) else named:
            _check_name(quantities, ("monitor", key), name)
    if section.load in section.readings:
        raise toml.error(("monitor", "readings"), "the load is no reading. Remove it here.")
    if (section.resistance is None) != (section.load_effect is None):
        raise toml.error(("monitor",), "resistance and load_effect go together. Give both.")
    for key in ("resistance", "load_effect", "lower_bound"):
        if key in stated:
            stated[key] = quantities.margin(("monitor", key), stated[key])
    shapes = {stated[key].shape for key in ("resistance", "load_effect") if key in stated}
    if len(shapes - {()}) > 1:
        message = "this has another length than the resistance. Give one entry for each."
        raise toml.error(("monitor", "load_effect"), message)
    return stated


def _check_name(quantities: Quantities, key: Key, name: str) -> None:
    names = list(quantities.sections.constants)
    for owner, variable in quantities.toml.tables["variables"].items():
        names += [f"{owner}.{parameter}" for parameter in variable_keys(variable)]
    if name not in names:
        raise quantities.toml.error(
            key, f"'{name:.40}' is no constant or parameter. {suggestion(name[:99], names)}"
        )
