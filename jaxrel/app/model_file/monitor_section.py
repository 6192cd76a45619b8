"""The ``[monitor]`` section, as arguments of a ``Monitor``."""

from typing import Any

from jaxrel.app.model_file.document import Key
from jaxrel.app.model_file.quantities import Quantities
from jaxrel.app.model_file.variable_section import variable_keys
from jaxrel.errors import suggestion


def monitor_arguments(quantities: Quantities) -> dict[str, Any]:
    """Only what the file states."""
    section, document = quantities.file.monitor, quantities.document
    stated = {name: value for name, value in section if name in section.model_fields_set}
    for key in ("load", "readings", "ranges"):
        named = stated.get(key, ())
        for name in [named] if isinstance(named, str) else named:
            _check_name(quantities, ("monitor", key), name)
    if section.load in section.readings:
        raise document.error(("monitor", "readings"), "the load is no reading. Remove it here.")
    if (section.resistance is None) != (section.load_effect is None):
        raise document.error(("monitor",), "resistance and load_effect go together. Give both.")
    for key in ("resistance", "load_effect", "lower_bound"):
        if key in stated:
            stated[key] = quantities.scope.margin(quantities.source(("monitor", key), stated[key]))
    if (
        len({stated[key].shape for key in ("resistance", "load_effect") if key in stated} - {()})
        > 1
    ):
        message = "this has another length than the resistance. Give one entry for each."
        raise document.error(("monitor", "load_effect"), message)
    return stated


def _check_name(quantities: Quantities, key: Key, name: str) -> None:
    names = list(quantities.file.constants)
    for owner, variable in quantities.document.tables["variables"].items():
        names += [f"{owner}.{parameter}" for parameter in variable_keys(variable)]
    if name not in names:
        raise quantities.document.error(
            key, f"'{name:.40}' is no constant or parameter. {suggestion(name[:99], names)}"
        )
