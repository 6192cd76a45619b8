"""The keys of ``[factors]``."""

from typing import Annotated, Any

from pydantic import PlainValidator

from jaxrel.app import values
from jaxrel.app.model_file.section import Section
from jaxrel.errors import InputError


def _by_variable(example: str, read: Any) -> PlainValidator:
    def table(value: Any) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise InputError(f"give a value for each variable by name, as in {{ {example} }}.")
        return {name: _naming(name, read, entry) for name, entry in value.items()}

    return PlainValidator(table)


def _naming(name: str, read: Any, value: Any) -> Any:
    try:
        return read(value)
    except InputError as error:
        raise InputError(f"'{name:.60}': {error}") from None


def _factor(value: Any) -> float | str:
    is_name = isinstance(value, str) and value.strip()[:1].isalpha()
    return value.strip().casefold() if is_name else values.positive_number(value)


def low_and_high(value: Any) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f"give a low and a high level, not {values.described(value)}.")
    low, high = map(values.number, value)
    if low >= high:
        raise InputError("the first level must be below the second.")
    return low, high


def _levels(value: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(value, dict):
        raise InputError('give two levels for each name, as in { "R.cov" = [0.05, 0.15] }.')
    levels = {}
    for name, entry in value.items():
        # Without quotes, TOML reads R.cov as a key of a table R.
        is_dotted = isinstance(entry, dict) and entry
        inner = {f"{name}.{key}": x for key, x in entry.items()} if is_dotted else {name: entry}
        for key, pair in inner.items():
            if key in levels:
                raise InputError(f"'{key:.60}' is given twice. Keep one of them.")
            levels[key] = _naming(key, low_and_high, pair)
    return levels


class FactorsTable(Section):
    reference_period: Annotated[float | None, PlainValidator(values.positive_number)] = None
    periods: Annotated[dict[str, Any], _by_variable("Q = 1", values.positive_number)] = {}
    alpha: Annotated[dict[str, Any], _by_variable("R = 0.7, Q = -0.8", values.number)] = {}
    eurocode: Annotated[dict[str, Any], _by_variable('f_c = "concrete", Q = 1.35', _factor)] = {}
    vary: Annotated[dict[str, Any], PlainValidator(_levels)] = {}
