"""The checks on a table whose columns are named after a model's constants and parameters."""

from collections.abc import Collection

from jaxrel.app.tables import InputTable
from jaxrel.errors import InputError
from jaxrel.studies.cases import check_label


def check_label_column(table: InputTable, column: int, names: Collection[str]) -> None:
    try:
        check_label(table.names[column], names)
    except InputError as error:
        raise InputError(f"{table.place(column)}: {error}") from None


def check_unit(table: InputTable, column: int, expected: str) -> None:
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
