"""The report of a variable that is fitted to a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrel.app.fits import Fitted
from jaxrel.app.plots.canvas import BLUE, ORANGE, PLAIN, canvas, label, legend
from jaxrel.app.plots.maxima import gumbel_plot
from jaxrel.app.report.parts import Code, Findings, KeyFigure, Plot, Section, Text, Verdict
from jaxrel.probability.extremes import METHOD_NAMES

_MOST_LINES, _MOST_LISTED = 200, 50


def findings(fitted: Fitted) -> Findings:
    record = fitted.record
    kind = _of_curves if "curves" in record else _of_maxima if "fit" in record else _of_results
    verdict, plot, method = kind(fitted)
    sections = [Section("The fit", [plot]), lines_to_paste(record["toml"])]
    return Findings(verdict, sections, [("Fit", method)])


def lines_to_paste(toml: str) -> Section:
    lines = toml.strip().splitlines()
    rest = [Text("The command's output has the rest.")] * (len(lines) > _MOST_LINES)
    return Section("For a model file", [Code("\n".join(lines[:_MOST_LINES])), *rest])


def _figure(name: str, value: float, record: Mapping[str, Any], note: str = "") -> KeyFigure:
    return KeyFigure(name, f"{value:.5g} {record['unit']}".strip(), note)


def _of_maxima(fitted: Fitted) -> tuple[Verdict, Plot, str]:
    record = fitted.record
    interval = "95 %: {:.5g} to {:.5g}".format(*record["characteristic_interval"])
    figures = [
        _figure("Mean", record["mean"], record, f"CoV {record['cov']:.3f}"),
        _figure("0.999 fractile", record["characteristic"], record, interval),
    ]
    period = "one block" if record["blocks"] == 1 else f"{record['blocks']:g} blocks"
    headline = f"{record['name']}: the maximum of {period}, from {record['count']} maxima"
    figure = gumbel_plot({label(record["name"], record["unit"]): fitted.variable})
    plot = Plot(figure, "Gumbel plot of the maximum of each block, with the fit for one block.")
    method = (
        f"{METHOD_NAMES[record['fit']['method']]}. The blocks are taken as independent and alike. "
        "The interval holds the scatter of the record, given the family of distribution. The "
        "variable is the best estimate, without that scatter."
    )
    return Verdict("plain", headline, "", figures), plot, method


def _of_results(fitted: Fitted) -> tuple[Verdict, Plot, str]:
    record, results = fitted.record, np.sort(fitted.results)
    figure, (axes,) = canvas(1, 1, 3.0)
    chances, places = np.linspace(0.02, 0.98, 97), np.arange(1, len(results) + 1)
    (curve,) = axes.plot(fitted.variable.quantile(chances), chances, color=ORANGE)
    style: dict[str, Any] = {"color": BLUE, "markersize": 4, "rasterized": len(results) > 2000}
    (dots,) = axes.plot(results, places / (len(results) + 1), "o", **style)
    axes.set_xlabel(label(record["name"], record["unit"]), **PLAIN)
    axes.set_ylabel("Probability of a lower value", **PLAIN)
    legend(figure, {"Results": dots, "The next result": curve})
    figures = [
        _figure(f"{100 * float(p):g} % fractile", x, record) for p, x in record["fractiles"].items()
    ]
    headline = f"{record['name']}: the next result, predicted from {record['count']} results"
    caption = "The results, and the distribution of the next one."
    if len(results) <= _MOST_LISTED:
        caption += f" The results are {', '.join(f'{x:.7g}' for x in results)}."
    plot = Plot(figure, caption)
    method = "The predictive distribution, which includes the uncertainty of a small sample."
    return Verdict("plain", headline, "", figures), plot, method


def _of_curves(fitted: Fitted) -> tuple[Verdict, Plot, str]:
    record = fitted.record
    readings, mean, std = (np.array(record["curves"][key]) for key in ("readings", "mean", "std"))
    figure, (axes,) = canvas(1, 1, 3.0)
    (curve,) = axes.plot(readings, mean, color=BLUE)
    band = axes.fill_between(readings, mean - std, mean + std, color=BLUE, alpha=0.15, linewidth=0)
    axes.set_xlabel(label(record["reading"], fitted.reading_unit), **PLAIN)
    axes.set_ylabel("Resistance ratio", **PLAIN)
    legend(figure, {"Mean": curve, "One standard deviation": band})
    headline = f"{record['name']}: the resistance ratio, from {record['specimens']} specimens"
    plot = Plot(figure, "The resistance over the load, against the reading.")
    return Verdict("plain", headline), plot, "The moments of the specimens' smoothed curves."
