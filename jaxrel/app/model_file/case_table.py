"""A file with a row for each case of a sweep."""

import os
from collections.abc import Collection, Mapping
from typing import Any

from jaxrel.app.tables import Table, read_table
from jaxrel.app.tables.table import letters
from jaxrel.errors import InputError, suggestion
from jaxrel.methods.result import warn
from jaxrel.studies.cases import check_label
from jaxrel.studies.sweeps import only_labels

_IN_THE_VARIABLES_UNIT = ("", "mean", "std", "loc", "scale", "lower", "mode", "upper")


def read_case_table(
    path: str | os.PathLike[str],
    names: Collection[str],
    units: Mapping[str, str],
    decimal: str | None,
    sheet: str | None,
) -> dict[str, Any]:
    """Numbers for the columns that bear one of the ``names``, and text for the others."""
    table = read_table(path, names, decimal=decimal, sheet=sheet, labelled=True)
    matched = table.match(names)
    columns: dict[str, Any] = {}
    idle = []
    for column, heading in enumerate(table.names):
        if column in matched:
            check_unit(table, column, unit_of(matched[column], units))
            columns[matched[column]] = table.numbers(column)
        elif any(texts := table.texts(column)):
            # Such a name could be mistaken for the model's, or for an earlier column's.
            is_taken = not heading or heading in columns
            label = f"{heading or 'column'}_{letters(column)}" if is_taken else heading
            if table.has_numbers(column):
                check_label_column(table, column, names)
                idle.append(label)
            columns[label] = texts
    if not matched:
        raise InputError(
            f"{table.source}: no column is named after a constant or a variable's parameter, so "
            f"all cases would be the same. Add a header. {suggestion('', names)}"
        )
    if idle:
        warn(f"{table.source}: {only_labels(idle)}")
    return columns


def unit_of(name: str, units: Mapping[str, str]) -> str:
    """That of a varied name, or nothing if the model file does not tell."""
    owner, _, parameter = name.partition(".")
    return units.get(owner, "") if parameter in _IN_THE_VARIABLES_UNIT else ""


def check_label_column(table: Table, column: int, names: Collection[str]) -> None:
    try:
        check_label(table.names[column], names)
    except InputError as error:
        raise InputError(f"{table.place(column)}: {error}") from None


def check_unit(table: Table, column: int, expected: str) -> None:
    def plain(unit: str) -> str:
        return "".join(char for char in unit if char not in " .·*-^").replace("²", "2").casefold()

    stated = table.units[column]
    if stated == "%" and expected != "%":
        raise InputError(
            f"{table.place(column)}: the header says %, and no unit is converted. Remove it, and "
            "write the cells as 0.1 or as 10%."
        )
    if plain(stated) and expected and plain(stated) != plain(expected):
        raise InputError(
            f"{table.place(column)}: the header says {stated:.20}, the model has {expected:.20}, "
            "and no unit is converted. Give the values and the header in the model's unit."
        )
