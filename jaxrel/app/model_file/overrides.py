"""``--set`` and ``load(set=...)``: other values for constants and variables' parameters."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxrel.app.model_file.document import Document
from jaxrel.app.model_file.variable_section import variable_keys
from jaxrel.errors import InputError, suggestion
from jaxrel.methods.result import warn

_RIVALS = {"std": "cov", "cov": "std"}


def override(document: Document, changes: Mapping[str, Any]) -> None:
    """Put the changes in the tables of a valid document, as if they had been typed there."""
    for name, value in changes.items():
        try:
            _set(document, unicodedata.normalize("NFC", str(name)).strip(), _plain(value))
        except InputError as error:
            raise InputError(f"{document.name}: cannot set '{name!s:.60}': {error}") from None


def warn_if_displaced(document: Document, names: Iterable[str], by: str) -> None:
    """``by`` gives these names values of its own, so that setting one has no effect."""
    for name in names:
        owner, _, key = name.partition(".")
        places = [("variables", owner, own) for own in (key, _RIVALS.get(key))]
        for place in document.overridden & {("constants", name), *places}:
            typed = ".".join(map(str, place[1:]))
            warn(f"The value set for '{typed}' is not used: {by} takes its place.")


def warn_if_idle(document: Document, case: Any, varied: Iterable[str] = ()) -> None:
    """Of what is set or varied, but has no way to beta. ``case`` has the parts of a `Case`."""
    own = (key for key in document.overridden if key[0] in ("constants", "variables"))
    names = {*(".".join(map(str, key[1:])) for key in own), *varied}
    if not names:
        return

    from jaxrel.assessment.case import Case, without_effect

    for name in without_effect(Case(*case), sorted(names)):
        warn(f"'{name}' has no effect on beta, as no limit state or evidence depends on it.")


def _plain(value: Any) -> Any:
    """A value as tomllib would give it. Text in brackets is a list."""
    if isinstance(value, str):
        text = value.strip()
        is_list = text.startswith("[") and text.endswith("]") and text.count("[") == 1
        return [entry.strip() for entry in text[1:-1].split(",")] if is_list else text
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def _set(document: Document, name: str, value: Any) -> None:
    constants, variables = document.tables.get("constants", {}), document.tables["variables"]
    owner, _, key = name.partition(".")
    if name in constants:
        constants[name] = value
        document.overridden.add(("constants", name))
    elif owner in variables:
        _set_parameter(document, owner, key, value)
    elif owner in constants:
        raise InputError(f"'{owner}' is a constant, and has no parameters. Set '{owner}' itself.")
    elif owner in document.tables.get("define", {}):
        raise InputError("it is computed in [define]. Move it to [constants] to set it.")
    else:
        stated = [f"{other}.{key}" for other in variables for key in _stated(variables[other])]
        advice = suggestion(name[:99], [*constants, *stated])
        raise InputError(f"there is no such constant or variable. {advice}")


def _stated(variable: dict[str, Any]) -> list[str]:
    return [key for key in variable if key not in ("dist", "unit", "description")]


def _set_parameter(document: Document, owner: str, key: str, value: Any) -> None:
    variable = document.tables["variables"][owner]
    if not key:
        names = ", ".join(f"{owner}.{key}" for key in _stated(variable))
        raise InputError(f"it is a random variable. Set one of its parameters: {names}.")
    if key not in (valid := variable_keys(variable)):
        raise InputError(f"'{owner}' has no parameter '{key:.40}'. {suggestion(key[:99], valid)}")
    if rival := _RIVALS.get(key):
        if ("variables", owner, rival) in document.overridden:
            raise InputError("both std and cov are set. Keep one of them.")
        variable.pop(rival, None)
    variable[key] = value
    document.overridden.add(("variables", owner, key))
