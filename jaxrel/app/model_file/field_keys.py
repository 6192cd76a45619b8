"""The values of the keys that correlate a vector's entries: a random field's, and ``rho``."""

from typing import Any

from jaxrel.app import values
from jaxrel.errors import InputError
from jaxrel.probability.fields.layout import MAX_POINTS
from jaxrel.probability.global_local import global_then_local


def points(value: Any) -> Any:
    """Numbers, an expression, ``[x, y]`` pairs, or the two axes of a grid."""
    if isinstance(value, dict):
        if set(value) != {"x", "y"}:
            raise InputError('write a grid as { x = "linspace(0, 10, 51)", y = [0, 1, 2] }.')
        return {axis: values.parameter(value[axis]) for axis in "xy"}
    if not isinstance(value, list) or not any(isinstance(entry, list) for entry in value):
        return values.parameter(value)
    if len(value) > MAX_POINTS:
        raise InputError(f"there are over {MAX_POINTS:,} points. Use a coarser grid.")
    if any(not isinstance(entry, list) or len(entry) != 2 for entry in value):
        raise InputError("give a list of numbers, or of pairs such as [[0, 0], [0, 1.5]].")
    return [[values.number(coordinate) for coordinate in pair] for pair in value]


def measurements(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError("write it as { at = [2, 7.5], value = [31, 28], std = 1.5 }.")
    return {key: points(x) if key == "at" else values.parameter(x) for key, x in value.items()}


def rho(value: Any) -> Any:
    """One coefficient, a matrix, or the global and local groups that make one."""
    if not isinstance(value, list) or not any(isinstance(group, dict) for group in value):
        return values.correlation(value)
    if any(not isinstance(group, dict) or set(group) != {"entries", "rho"} for group in value):
        raise InputError("write each group as { entries = [0, 3, 6], rho = 0.4 }.")
    return global_then_local([(group["entries"], group["rho"]) for group in value])
