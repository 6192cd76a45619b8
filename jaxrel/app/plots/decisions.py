"""A decision: its tree, cost against load, and value against the stop criterion."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from jaxrel.app.documents.wording import label, money, probability_text
from jaxrel.app.plots.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    PLAIN,
    SERIES,
    canvas,
    legend,
    name_axes,
)
from jaxrel.assessment.decisions import Decision, Option


def _best(options: list[Option]) -> Option:
    return min(options, key=lambda option: (not option.meets_target, option.cost))


def decision_tree(decision: Decision) -> Figure:
    """Every choice without a test, and the best test with each monitoring system or none."""
    tests = [option for option in decision.options if option.load is not None]
    systems = list(dict.fromkeys(option.monitoring for option in tests))
    best_tests = [_best([x for x in tests if x.monitoring == name]) for name in systems]
    if (best := decision.best).load is not None:
        # If no option keeps the target, this is the nearest and need not be the cheapest.
        best_tests[systems.index(best.monitoring)] = best
    shown = [x for x in decision.options if x.load is None][:6]
    shown += sorted(best_tests, key=lambda option: (option is not best, option.cost))[:4]
    leaves = [_outcomes(option) for option in shown]
    count = sum(max(len(each), 1) + 0.5 for each in leaves)
    figure, (axes,) = canvas(1, 1, 0.3 * count + 0.2)
    top = 0.0
    for option, outcomes in zip(shown, leaves, strict=True):
        places = [top + index for index in range(max(len(outcomes), 1))]
        middle, top = sum(places) / len(places), places[-1] + 1.5
        colour, width = (GREEN, 2) if option is decision.best else (GREY, 1)
        axes.plot(
            [0, 0.04, 0.04, 0.5], [(count - 1.5) / 2] * 2 + [middle] * 2, color=colour, lw=width
        )
        name = str(option).split(",")[0] if option.load is not None else str(option)
        axes.text(0.055, middle - 0.1, label(name), va="bottom", **PLAIN)
        cost = f"expected cost {money(option.cost)}"
        cost += "" if option.meets_target else ", misses the target"
        axes.text(0.055, middle + 0.12, cost, va="top", color="0.35", **PLAIN)
        for place, text in zip(places, outcomes, strict=False):
            axes.plot([0.5, 0.56], [middle, place], color=colour, lw=width)
            axes.text(0.57, place, text, va="center", **PLAIN)
        if outcomes:
            axes.plot(0.5, middle, "o", color=BLUE)
    axes.plot(0, (count - 1.5) / 2, "s", color=INK)
    axes.set(xlim=(-0.02, 1.1), ylim=(count - 0.8, -0.7))
    axes.axis("off")
    return figure


def _outcomes(option: Option) -> list[str]:
    if option.load is None:
        return []
    stop = f"stopped above {option.threshold or 0:.3g} (p = {probability_text(option.stopped)})"
    return [
        *([f"{stop}: {label(option.action_if_stopped):.20}"] if option.stopped else []),
        f"fails (p = {probability_text(option.test_pf)})",
        f"survived (p = {probability_text(option.survived)}): {label(option.action):.20}",
    ]


def cost_by_load(decision: Decision, *, xlabel: str = "Test load") -> Figure:
    """The expected cost at each load, under the best stop criterion of each system."""
    figure, (axes,) = canvas(1, 1, 3.0)
    tests = [option for option in decision.options if option.load is not None]
    loads, shown = sorted({option.load or 0 for option in tests}), {}
    for name, colour in zip(dict.fromkeys(x.monitoring for x in tests), SERIES, strict=False):
        own = [_best([x for x in tests if (x.load, x.monitoring) == (at, name)]) for at in loads]
        line = axes.plot(loads, [x.cost for x in own], color=colour, marker="o", markersize=3)[0]
        shown[label(name or "No monitoring")] = line
        if missing := [(x.load, x.cost) for x in own if not x.meets_target]:
            points = zip(*missing, strict=True)
            shown["Misses the target"] = axes.plot(*points, "x", color=INK, markersize=6)[0]
    shown["Doing nothing"] = axes.axhline(decision.cost_without_test, color=INK, ls="--", lw=1)
    costs = [cost for line in axes.lines for cost in np.ravel(line.get_ydata())]
    axes.set_yscale("log" if 0 < 10 * min(costs) < max(costs) else "linear")
    return _finished(figure, xlabel, "Expected cost", shown)


def value_by_criterion(decision: Decision) -> Figure:
    """The value of information and action under each stop criterion, at its best load."""
    figure, (axes,) = canvas(1, 1, 3.0)
    tests = [option for option in decision.options if option.load is not None]
    key = "threshold" if tests[-1].permissible_pf is None else "permissible_pf"
    shown = {}
    for name, colour in zip(dict.fromkeys(x.monitoring for x in tests), SERIES, strict=False):
        own = [option for option in tests if option.monitoring == name]
        if name is None:
            shown["No monitoring"] = axes.axhline(_best(own).value, color=colour, ls="--", lw=1)
            continue
        places = sorted({getattr(option, key) for option in own})
        values = [_best([x for x in own if getattr(x, key) == at]).value for at in places]
        shown[label(name)] = axes.plot(places, values, color=colour, marker="o", markersize=3)[0]
        if key == "permissible_pf" and places[-1] > 20 * places[0]:
            axes.set_xscale("log")
    xlabel = "Threshold" if key == "threshold" else "Permissible failure probability"
    return _finished(figure, xlabel, "Value of information and action", shown)


def _finished(figure: Figure, xlabel: str, ylabel: str, shown: dict[str, Any]) -> Figure:
    (axes,) = figure.axes
    axes.grid(color="0.92")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:z,.10g}")
    if axes.get_yscale() == "log":
        low, high = axes.get_ylim()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
        axes.yaxis.set_minor_formatter(NullFormatter())
    name_axes(axes, label(xlabel), ylabel)
    legend(figure, shown)
    return figure
