"""The outcomes of a sweep, labelled by their cases."""

from typing import Any

import numpy as np
import xarray as xr

from jaxrel.methods.result import Status
from jaxrel.studies.sweeps import outcomes
from jaxrel.studies.sweeps.cases import Cases

_RESERVED = {*outcomes.fields(True, True, True), "converged", "case", "point"}


def coordinate_names(names: list[str]) -> dict[str, str]:
    """What each input is called in the results: a constant ``beta`` must not hide the index."""
    taken, renamed = _RESERVED | set(names), {}
    for name in names:
        new = name
        while name in _RESERVED and new in taken:
            new += "_input"
        renamed[name] = new
    return renamed


def labelled(cases: Cases, found: outcomes.Outcomes, attributes: dict[str, Any]) -> xr.Dataset:
    names = coordinate_names([name for axis in cases.axes for name in axis.columns])
    dimensions = [axis.dimension or names[next(iter(axis.columns))] for axis in cases.axes]
    coordinates = {
        names[name]: (dimension, column)
        for dimension, axis in zip(dimensions, cases.axes, strict=True)
        for name, column in axis.columns.items()
    }
    first = {"beta": found["beta"], "pf": found["pf"], "converged": found["status"] == Status.OK}
    variables = {
        name: (dimensions, column.reshape(cases.shape)) for name, column in (first | found).items()
    }
    dataset = xr.Dataset(coords=coordinates, attrs=attributes).assign(variables)
    # The way in which the CF conventions name the values of a flag.
    dataset["status"].attrs = {
        "flag_values": np.array(list(Status), np.int8),
        "flag_meanings": " ".join(status.name for status in Status),
    }
    return dataset
