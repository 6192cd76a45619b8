"""The results of a sweep as a CSV or NetCDF file."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxrel.app.text import without_formula
from jaxrel.studies.atomic import replacing

if TYPE_CHECKING:
    from xarray import Dataset

_ROWS_AT_ONCE = 20_000


def write_results(results: "Dataset", path: Path) -> None:
    """Raises ``OSError`` if that fails, and then leaves an earlier file as it was."""
    with replacing(path.resolve()) as partial:
        (_write_csv if path.suffix.lower() == ".csv" else _write_netcdf)(results, partial)


def columns_of(results: "Dataset", start: int, stop: int) -> dict[str, list[Any]]:
    """Some cases as a table: the inputs, and then the outcomes. A status is its name."""
    import numpy as np

    beta = results["beta"]
    flat = np.arange(start, min(stop, beta.size))
    places = dict(zip(beta.dims, np.unravel_index(flat, beta.shape), strict=True))
    columns = {
        str(name): variable.values[tuple(places[dimension] for dimension in variable.dims)].tolist()
        for name, variable in (*results.coords.items(), *results.data_vars.items())
    }
    flags = results["status"].attrs
    meanings = dict(zip(flags["flag_values"].tolist(), flags["flag_meanings"].split(), strict=True))
    return columns | {"status": [meanings[status] for status in columns["status"]]}


def _write_csv(results: "Dataset", path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(without_formula(str(x)) for x in [*results.coords, *results.data_vars])
        for start in range(0, results["beta"].size, _ROWS_AT_ONCE):
            columns = columns_of(results, start, start + _ROWS_AT_ONCE)
            writer.writerows(zip(*map(_cells, columns.values()), strict=True))


def _cells(column: list[Any]) -> Iterator[Any]:
    if isinstance(column[0], bool):
        return ("true" if value else "false" for value in column)
    if isinstance(column[0], str):
        return map({text: without_formula(text) for text in set(column)}.get, column)
    return ("" if value != value else value for value in column)


def _write_netcdf(results: "Dataset", path: Path) -> None:
    renamed: dict[str, str] = {}
    for name in map(str, results.coords):
        # In HDF5 a slash starts a group, and a point alone is the current one.
        legal = re.sub(r"^\W|[/\x00-\x1f]", "_", name)
        while legal != name and (legal in results.variables or legal in renamed.values()):
            legal += "_"
        if legal != name:
            renamed[name] = legal
    title = results.attrs["title"].replace("\0", " ")
    # HDF5 does not recover from a failed write, so it writes to memory.
    content = results.rename(renamed).assign_attrs(title=title).to_netcdf(engine="h5netcdf")
    path.write_bytes(content)
