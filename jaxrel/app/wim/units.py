"""The unit of each column: as the user or the header says, or else as its values show."""

from collections.abc import Mapping

import numpy as np

from jaxrel.app.tables import InputTable
from jaxrel.app.wim.columns import UNITS, Column, known_unit
from jaxrel.errors import InputError, suggestion
from jaxrel.methods.result import warn

# The range of the median in each metric unit. No two overlap.
_WEIGHTS = {"t": (0.4, 18), "kN": (25, 250), "kg": (400, 25_000)}
_LENGTHS = {"m": (0.9, 7), "cm": (90, 700), "mm": (900, 7000)}
_USUAL = {"weight": _WEIGHTS, "spacing": _LENGTHS, "position": _LENGTHS}
_USUAL["speed"] = {"m/s": (10, 32), "km/h": (40, 140)}
_WEIGHT_FACTORS = UNITS["weight"]
_IMPERIAL = {"lb", "kip", "ft", "in", "mph", "ft/s"}


def checked_units(units: Mapping[str, str]) -> dict[str, str]:
    checked = {}
    for role, unit in units.items():
        if role not in UNITS:
            raise InputError(f"--unit: '{role:.40}' takes no unit. {suggestion(role, UNITS)}")
        if (known := known_unit(role, unit)) is None:
            raise InputError(f"--unit {role}={unit:.20}: choose from {', '.join(UNITS[role])}.")
        checked[role] = known
    # A file has spacings or positions, and either word names their unit.
    for role, other in (("spacing", "position"), ("position", "spacing")):
        if role in checked:
            checked.setdefault(other, checked[role])
    return checked


def stated_units(
    table: InputTable, role: str, columns: list[Column], given: Mapping[str, str]
) -> list[str]:
    """One for each column, or none at all. A unit over one column alone holds for its fellows."""
    if role in given:
        return [given[role]] * len(columns)
    units = [known_unit(role, column.unit) for column in columns]
    for column, unit in zip(columns, units, strict=True):
        if column.unit not in ("", "-") and unit is None:
            raise InputError(
                f"{table.place(column.place)}: '{column.unit:.20}' is not a known unit. Say "
                f"--unit {role}=UNIT, with one of {', '.join(UNITS[role])}."
            )
    stated = list(filter(None, units))
    return stated if len(stated) == len(units) else stated[:1] * len(units) * (len({*stated}) == 1)


def factors(
    table: InputTable,
    columns: Mapping[str, list[Column]],
    values: Mapping[str, np.ndarray],
    given: Mapping[str, str],
) -> dict[str, np.ndarray]:
    """To kN, metres and km/h, for each column of the quantities in ``values``."""
    units = {role: stated_units(table, role, columns[role], given) for role in values}
    ratio = _median(values.get("gross", np.zeros((1, 1)))) / _median(_totals(values["weight"]))
    if not units["weight"] and units.get("gross") and abs(ratio - 1) < 0.1:
        units["weight"] = units["gross"] * len(columns["weight"])
    metric = not _IMPERIAL.intersection(unit for each in units.values() for unit in each)
    guessed = {}
    for role in [role for role in _USUAL if role in values and not units[role]]:
        median = _median(np.diff(values[role]) if role == "position" else values[role])
        fitting = [unit for unit, (low, high) in _USUAL[role].items() if low <= median <= high]
        if not (fitting and metric):
            raise InputError(
                f"{table.place(columns[role][0].place)}: no unit is given for the {role}, and a "
                f"median of {median:.4g} does not settle it. Put it in the header, in brackets, or "
                f"say --unit {role}=UNIT, with one of {', '.join(UNITS[role])}."
            )
        guessed[role], units[role] = fitting[0], fitting * len(columns[role])
    if guessed:
        options = " ".join(f"--unit {role}={unit}" for role, unit in guessed.items())
        warn(
            f"{table.source}: the header leaves out units. From the size of the values they are "
            f"taken as metric: {options}. Check that, as pounds, kips and mph look much alike."
        )
    if "gross" in units and not units["gross"]:
        axle = _WEIGHT_FACTORS[units["weight"][0]]
        near = [unit for unit, x in _WEIGHT_FACTORS.items() if abs(ratio * x / axle - 1) < 0.1]
        units["gross"] = units["weight"][:1] if abs(ratio - 1) < 0.1 or not near else near[:1]
    found = {role: np.array([UNITS[role][unit] for unit in units[role]]) for role in values}
    if (median := _median(values["weight"] * found["weight"])) < 1:
        raise InputError(
            f"{table.place(columns['weight'][0].place)}: in {units['weight'][0]}, the median axle "
            f"load is only {median:.2g} kN. Check the unit and the decimal mark."
        )
    return found


def _totals(weights: np.ndarray) -> np.ndarray:
    return np.nan_to_num(weights, posinf=0).sum(axis=1)


def _median(values: np.ndarray) -> float:
    given = values[np.isfinite(values) & (values > 0)]
    return float(np.median(given)) if given.size else np.nan
