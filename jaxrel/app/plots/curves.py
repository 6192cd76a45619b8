"""Beta against a load, or against whatever else was varied."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from jaxrel.app.documents.wording import label
from jaxrel.app.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PLAIN,
    SERIES,
    canvas,
    legend,
    target_line,
)
from jaxrel.errors import InputError

if TYPE_CHECKING:
    from xarray import Dataset

    from jaxrel.assessment.monitoring import Step
    from jaxrel.assessment.solving import Solution

_MOST_PANELS, _MOST_MARKERS, _MOST_VECTORS = 6, 40, 2000
_BETA = "Reliability index β"


def beta_curve(
    results: Any, *, target_beta: float | None = None, xlabel: str | None = None
) -> Figure:
    """Beta against what was varied, with its 95 % error where it was sampled.

    Parameters
    ----------
    results
        The dataset of ``jaxrel.sweep``, the solution of ``jaxrel.solve``, or the steps of a
        monitored test. A case without a result is marked on the axis.
    target_beta
        Drawn as a line. By default the one that ``results`` has, if any.
    xlabel
        The name under the axis, in place of that of the varied value.

    Raises
    ------
    InputError
        If ``results`` is none of these.
    """
    if hasattr(results, "data_vars") and "beta" in results:
        figure, shown = _of_sweep(results)
        own_target = results.attrs.get("target_beta")
    elif hasattr(results, "trials"):
        figure, shown = _of_solution(results)
        own_target = results.target_beta
    elif isinstance(results, list | tuple) and results and hasattr(results[0], "after"):
        figure, shown = _of_steps(results)
        own_target = None
    else:
        raise InputError(
            "beta_curve takes what jr.sweep or jr.solve returns, or the steps of a monitored "
            f"test, not {results!r:.60}."
        )
    target = own_target if target_beta is None else target_beta
    for axes in figure.axes:
        axes.grid(color="0.92")
        shown |= target_line(axes, target)
    figure.supylabel(_BETA, **PLAIN)
    if xlabel is not None and len(figure.axes) == 1:
        figure.axes[0].set_xlabel(label(xlabel), **PLAIN)
    if shown:
        legend(figure, shown)
    return figure


def beta_line(
    axes: Axes,
    x: ArrayLike,
    beta: ArrayLike,
    bounds: ArrayLike | None,
    colour: str,
    marker: str = "o",
) -> Artist:
    order = np.argsort(x, kind="stable")
    x, beta = np.asarray(x)[order], np.asarray(beta)[order]
    dense = len(x) > _MOST_VECTORS
    if bounds is not None:
        low, high = np.where(np.isfinite(beta), np.asarray(bounds)[:, order], np.nan)
        axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0, rasterized=dense)
    marker = marker if len(x) <= _MOST_MARKERS or not np.isfinite(beta).all() else ""
    return axes.plot(x, beta, color=colour, marker=marker, markersize=4, rasterized=dense)[0]


def mark_gaps(axes: Axes, x: ArrayLike, beta: ArrayLike) -> dict[str, Artist]:
    """Marks on the axis itself, at no height that could be read as a beta."""
    missing = np.unique(np.asarray(x)[~np.isfinite(beta)])
    if not len(missing):
        return {}
    style: dict[str, Any] = {
        "transform": axes.get_xaxis_transform(),
        "rasterized": len(missing) > _MOST_VECTORS,
    }
    return {
        "No finite β": axes.plot(missing, 0 * missing, "x", c=ORANGE, clip_on=False, **style)[0]
    }


def _of_sweep(results: "Dataset") -> tuple[Figure, dict[str, Any]]:
    sizes = results["beta"].sizes
    inputs = [str(name) for name, x in results.coords.items() if x.dtype.kind in "iuf"]
    inputs = [name for name in inputs if len(np.unique(results[name])) > 1] or inputs
    along = max(
        (name for name in inputs if name in sizes), key=lambda name: sizes[name], default=None
    )
    if along is not None and results["beta"].size <= len(SERIES) * sizes[along]:
        return _of_grid(results.transpose(..., along), along)
    inputs, beta = inputs[:_MOST_PANELS], results["beta"].values.ravel()
    figure, panels = canvas(len(inputs) or 1, 3, 3.0 if len(inputs) < 2 else 2.3, sharey=True)
    shown: dict[str, Any] = {}
    for name, axes in zip(inputs or [""], panels, strict=True):
        if not inputs:
            x, text = np.arange(1, beta.size + 1), "Case"
        else:
            x = results[name].variable.set_dims(dict(sizes)).values.ravel()
            text = label(name, results[name].attrs.get("units"))
        size = 4 if beta.size < 200 else 1.5
        axes.plot(x, beta, "o", color=BLUE, markersize=size, rasterized=beta.size > _MOST_VECTORS)
        if "beta_lower" in results and beta.size <= _MOST_VECTORS:
            low, high = (results[key].values.ravel() for key in ("beta_lower", "beta_upper"))
            axes.vlines(x, *np.where(np.isfinite(beta), [low, high], np.nan), color=BLUE)
        shown |= mark_gaps(axes, x, beta)
        axes.set_xlabel(text, **PLAIN)
    return figure, shown


def _of_grid(results: "Dataset", along: str) -> tuple[Figure, dict[str, Any]]:
    figure, (axes,) = canvas(1, 1, 3.2)
    x, others = results[along].values, results["beta"].dims[:-1]
    shown: dict[str, Any] = {}
    for colour, place in zip(SERIES, np.ndindex(results["beta"].shape[:-1]), strict=False):
        curve = results.isel(dict(zip(others, place, strict=True)))
        bounds = [curve["beta_lower"], curve["beta_upper"]] if "beta_lower" in curve else None
        line = beta_line(axes, x, curve["beta"], bounds, colour)
        fixed = [(name, value.item()) for name, value in curve.coords.items() if name != along]
        parts = [f"{k} = {v:.6g}" if isinstance(v, float) else f"{k} = {v}" for k, v in fixed]
        if parts:
            name = label(", ".join(parts))
            shown[f"{name} ({len(shown) + 1})" if name in shown else name] = line
    beta = results["beta"].values
    shown |= mark_gaps(axes, np.broadcast_to(x, beta.shape), beta)
    axes.set_xlabel(label(along, results[along].attrs.get("units")), **PLAIN)
    return figure, shown


def _of_solution(solution: "Solution") -> tuple[Figure, dict[str, Any]]:
    figure, (axes,) = canvas(1, 1, 3.2)
    x, beta, error = np.array([trial[:3] for trial in solution.trials], float).reshape(-1, 3).T
    bounds = beta + 1.96 * error * np.array([[-1], [1]])
    shown = {"Values tried": beta_line(axes, x, beta, bounds, BLUE)} | mark_gaps(axes, x, beta)
    if solution.converged:
        axes.axvline(solution.value, color=ORANGE, linewidth=0.8)
        (shown["Solution"],) = axes.plot(solution.value, solution.beta, "D", color=ORANGE)
    axes.set_xlabel(label(solution.name), **PLAIN)
    return figure, shown


def _of_steps(steps: "Sequence[Step]") -> tuple[Figure, dict[str, Any]]:
    figure, (axes,) = canvas(1, 1, 3.2)
    loads, shown = [step.load for step in steps], {}
    gaps: dict[str, Any] = {}
    for name, key, colour, marker in (
        ("After the step", "after", BLUE, "o"),
        ("During the step", "during", ORANGE, "s"),
        ("Lower bound", "lower_bound", GREY, "^"),
    ):
        results = [getattr(step, key) for step in steps]
        if all(result is None for result in results):
            continue
        beta = np.array([np.nan if result is None else result.beta for result in results])
        if key != "lower_bound":
            # Beyond the range of its curves, a reading gives a number that does not hold.
            beta[[bool(step.warnings) for step in steps]] = np.nan
        bounds = [getattr(result, "beta_interval", None) or (np.nan, np.nan) for result in results]
        shown[name] = beta_line(axes, loads, beta, np.transpose(bounds), colour, marker=marker)
        gaps |= mark_gaps(axes, loads, beta)
    axes.set_xlabel("Load", **PLAIN)
    return figure, shown | gaps
