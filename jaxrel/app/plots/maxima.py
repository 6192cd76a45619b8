"""Block maxima beside their fits, and the proof load factor against the span."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrel.app.plots.canvas import BLUE, GREY, ORANGE, PLAIN, canvas, label, legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxrel.probability.extremes import MaximaFit


_MOST_MARKERS = 2000
_FEW = [0, 12, 24, 33, 41, 49]
"""Of the 50 points of a curve. Each takes a profile likelihood, and the band bends at the top."""


def gumbel_plot(fits: "Mapping[str, MaximaFit]") -> "Figure":
    """A panel for each fit, by its name, on axes that make a Gumbel distribution straight.

    The maxima stand at Gringorten's plotting positions. The band is the fit's 95 % interval.
    """
    figure, panels = canvas(len(fits), 2 if len(fits) < 5 else 3, 2.3 + (len(fits) == 1))
    shown: dict[str, Any] = {}
    for axes, (name, fit) in zip(panels, fits.items(), strict=True):
        count = len(fit.maxima)
        levels = -np.log(-np.log((np.arange(count) + 0.56) / (count + 0.12)))
        dots: dict[str, Any] = {"ls": "", "marker": "o", "markersize": 3}
        dots["rasterized"] = count > _MOST_MARKERS
        (shown["Maxima"],) = axes.plot(
            fit.maxima[fit._censored_count :], levels[fit._censored_count :], **dots
        )
        shown["Maxima"].set_color(BLUE)
        if below := fit._censored_count:
            (shown["Below the tail"],) = axes.plot(fit.maxima[:below], levels[:below], **dots)
            shown["Below the tail"].set_color(GREY)
        curve = np.linspace(levels[fit._censored_count], levels[-1] + 1, 50)
        (shown["Fit"],) = axes.plot(fit._at_level(curve), curve, color=ORANGE, linewidth=1.3)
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


def factors_by_span(spans: Sequence[float], moment: Any, shear: Any) -> "Figure":
    """Proof load factors against the span: ``factors_by_span(*factors_against_span(...))``."""
    figure, (axes,) = canvas(1, 1, 3.0)
    (of_moment,) = axes.plot(spans, moment, marker="o", color=BLUE)
    (of_shear,) = axes.plot(spans, shear, marker="s", color=ORANGE)
    axes.set_xlabel("Span (m)", **PLAIN)
    axes.set_ylabel("Proof load factor", **PLAIN)
    axes.grid(color="0.92")
    legend(figure, {"Moment at midspan": of_moment, "Shear at the ends": of_shear})
    return figure
