"""Test results and block maxima beside their fits, and proof load factors against the span."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from jaxrel.app.documents.wording import label
from jaxrel.app.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PLAIN,
    canvas,
    legend,
    name_axes,
)
from jaxrel.probability.distributions import Distribution
from jaxrel.probability.extremes import MaximaFit, censored_count

_MOST_MARKERS = 2000
_FEW = [0, 12, 24, 33, 41, 49]
"""Of the 50 points of a curve. Each takes a profile likelihood, and the band bends at the top."""


def gumbel_plot(fits: Mapping[str, MaximaFit]) -> Figure:
    """A panel for each fit, by its name, on axes that make a Gumbel distribution straight.

    The maxima stand at Gringorten's plotting positions. The band is the fit's 95 % interval.
    """
    figure, panels = canvas(len(fits), 2 if len(fits) < 5 else 3, 2.3 + (len(fits) == 1))
    shown: dict[str, Any] = {}
    for axes, (name, fit) in zip(panels, fits.items(), strict=True):
        count, below = len(fit.maxima), censored_count(fit)
        levels = -np.log(-np.log((np.arange(count) + 0.56) / (count + 0.12)))
        dots: dict[str, Any] = {"ls": "", "marker": "o", "markersize": 3}
        dots["rasterized"] = count > _MOST_MARKERS
        (shown["Maxima"],) = axes.plot(fit.maxima[below:], levels[below:], color=BLUE, **dots)
        if below:
            censored = fit.maxima[:below], levels[:below]
            (shown["Below the tail"],) = axes.plot(*censored, color=GREY, **dots)
        curve = np.linspace(levels[below], levels[-1] + 1, 50)
        fitted = fit.quantile(np.exp(-np.exp(-curve)))
        (shown["Fit"],) = axes.plot(fitted, curve, color=ORANGE, linewidth=1.3)
        limits, some = axes.get_xlim(), curve[_FEW if fit.method == "gev" else np.s_[::7]]
        low, high = np.transpose([fit.interval(np.exp(-np.exp(-level))) for level in some])
        band = axes.fill_betweenx(some, low, high, color=ORANGE, alpha=0.15, linewidth=0)
        shown["95 % interval"] = band
        axes.set_xlim(limits)
        axes.set_xlabel(label(name), **PLAIN)
        axes.grid(color="0.92")
    figure.supylabel("−ln(−ln F)", **PLAIN)
    legend(figure, shown)
    return figure


def factors_by_span(spans: Sequence[float], moment: ArrayLike, shear: ArrayLike) -> Figure:
    """Proof load factors against the span: ``factors_by_span(*factors_against_span(...))``."""
    figure, (axes,) = canvas(1, 1, 3.0)
    (of_moment,) = axes.plot(spans, moment, marker="o", color=BLUE)
    (of_shear,) = axes.plot(spans, shear, marker="s", color=ORANGE)
    name_axes(axes, "Span (m)", "Proof load factor")
    axes.grid(color="0.92")
    legend(figure, {"Moment at midspan": of_moment, "Shear at the ends": of_shear})
    return figure


def next_result(results: np.ndarray, variable: Distribution, xlabel: str) -> Figure:
    """Test results at their plotting positions, beside the distribution of the next one."""
    figure, (axes,) = canvas(1, 1, 3.0)
    chances, count = np.linspace(0.02, 0.98, 97), len(results)
    (curve,) = axes.plot(variable.quantile(chances), chances, color=ORANGE)
    places, is_dense = np.arange(1, count + 1) / (count + 1), count > _MOST_MARKERS
    (dots,) = axes.plot(
        np.sort(results), places, "o", color=BLUE, markersize=4, rasterized=is_dense
    )
    name_axes(axes, xlabel, "Probability of a lower value")
    legend(figure, {"Results": dots, "The next result": curve})
    return figure


def ratio_curves(readings: ArrayLike, mean: ArrayLike, std: ArrayLike, xlabel: str) -> Figure:
    """The resistance ratio against a reading."""
    figure, (axes,) = canvas(1, 1, 3.0)
    (curve,) = axes.plot(readings, mean, color=BLUE)
    ends = np.subtract(mean, std), np.add(mean, std)
    band = axes.fill_between(readings, *ends, color=BLUE, alpha=0.15, linewidth=0)
    name_axes(axes, xlabel, "Resistance ratio")
    legend(figure, {"Mean": curve, "One standard deviation": band})
    return figure
