"""Plots of an uncertainty budget, and of beta against the parameters of a variable."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from jaxrel.app.documents.wording import label
from jaxrel.app.plots.canvas import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    PLAIN,
    canvas,
    legend,
)
from jaxrel.app.plots.curves import beta_line, mark_gaps
from jaxrel.assessment.measurements import Survey
from jaxrel.errors import InputError

_MOST_BARS = 12


def budget_shares(shares: Mapping[Any, ArrayLike]) -> Figure:
    """A bar for each input's share of the variance.

    Parameters
    ----------
    shares
        Those of a measurand that is a single number. The entries of a vector input are added.
    """
    totals = {name: 100 * float(np.sum(share)) for name, share in shares.items()}
    names = sorted(totals, key=lambda name: -abs(totals[name]))
    bars = [(label(name), totals[name]) for name in names[:_MOST_BARS]]
    if rest := names[_MOST_BARS:]:
        bars.append((f"{len(rest):,} more", sum(totals[name] for name in rest)))
    figure, (axes,) = canvas(1, 1, 0.5 + 0.27 * len(bars))
    texts, widths = zip(*bars, strict=True)
    drawn = axes.barh(
        range(len(bars)), widths, 0.6, color=[ORANGE if x < 0 else BLUE for x in widths]
    )
    axes.bar_label(drawn, [f"{x:z.1f} %" for x in widths], padding=3, fontsize=8)
    axes.set_yticks(range(len(bars)), texts, **PLAIN)
    axes.set_ylim(len(bars) - 0.4, -0.6)
    axes.margins(x=0.15)
    axes.set_xlabel("Share of the variance (%)", **PLAIN)
    axes.grid(axis="x", color="0.92")
    axes.tick_params(axis="y", length=0)
    return figure


def parameter_curves(survey: Survey, units: Mapping[str, str] | None = None) -> Figure:
    """Beta against the mean and the standard deviation of each variable that was studied.

    Parameters
    ----------
    survey
        What ``what_to_measure`` returns.
    units
        Labels by variable.
    """
    if not getattr(survey, "requirements", None):
        raise InputError(
            "parameter_curves takes a result of what_to_measure with a variable in it."
        )
    figure, panels = canvas(2 * len(survey.requirements), 2, 2.3, sharey="row")
    shown: dict[str, Any] = {}
    places = iter(panels)
    for name, each in survey.requirements.items():
        for key, prior in (("mean", each.mean), ("std", each.std)):
            axes, (x, beta) = next(places), each.curves[key]
            beta_line(axes, x, beta, None, BLUE)
            (shown["Prior"],) = axes.plot(prior, survey.result.beta, "D", color=INK)
            shown |= mark_gaps(axes, x, beta)
            axes.set_xlabel(
                label(f"{key.capitalize()} of {name}", (units or {}).get(name)), **PLAIN
            )
            axes.grid(color="0.92")
            axes.locator_params(axis="x", nbins=5)
        shown["Permissible"] = axes.axvspan(0, each.permissible_std, color=GREEN, alpha=0.15, lw=0)
    figure.supylabel("Reliability index β", **PLAIN)
    legend(figure, shown)
    return figure
