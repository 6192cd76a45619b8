"""Beta against the year."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from jaxrel.app.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    canvas,
    legend,
    name_axes,
    target_line,
)
from jaxrel.errors import InputError
from jaxrel.methods.result import Result


def beta_by_year(result: Result, *, target_beta: float | None = None) -> Figure:
    """The annual beta of a timeline's result, with its 95 % error, the tests and a target."""
    if (years := getattr(result, "years", None)) is None:
        raise InputError("beta_by_year takes the result of jr.reliability for a jr.Timeline.")
    figure, (axes,) = canvas(1, 1, 3.0)
    tested = ~np.isnan(years.test_pf)
    beta = np.where(tested, np.nan, years.beta)
    (line,) = axes.plot(years.year, beta, color=BLUE, marker=".", markersize=3)
    shown: dict[str, Any] = {"In service": line}
    if years.cov is not None:
        low, high = (-ndtri(np.minimum(years.pf * np.exp(x * years.cov), 1)) for x in (2, -2))
        axes.fill_between(years.year, low, high, ~tested, color=BLUE, alpha=0.2, linewidth=0)
    if tested.any():
        for year in years.year[tested]:
            axes.axvline(year, color=ORANGE, linewidth=0.6, alpha=0.5)
        points = years.year[tested], years.beta[tested]
        shown["Year of a test"] = axes.plot(*points, "v", color=ORANGE)[0]
    if (start := years.year[years.assessed][0]) > years.year[0]:
        shown["Not assessed"] = axes.axvspan(years.year[0], start, color=GREY, alpha=0.12, lw=0)
    shown |= target_line(axes, target_beta)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.grid(color="0.92")
    name_axes(axes, "Year", "Annual reliability index β")
    legend(figure, shown)
    return figure
