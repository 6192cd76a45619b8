"""The report of traffic on a bridge."""

import itertools
from collections.abc import Iterator

from jaxrel.app.cli import traffic_summary as tables
from jaxrel.app.cli.traffic_summary import Record
from jaxrel.app.plots.canvas import label
from jaxrel.app.plots.maxima import factors_by_span, gumbel_plot
from jaxrel.app.report.fit import lines_to_paste
from jaxrel.app.report.parts import Block, Facts, Findings, KeyFigure, Plot, Section, Table, Verdict
from jaxrel.bridges.traffic_maxima import Extremes

_PANELS, _MOST_PAIRS = 9, 60
_METHOD = (
    (
        "Load effects",
        "Static, with exact peaks. Dynamic amplification and queues are not included.",
    ),
    (
        "Annual maxima",
        "The largest of a year's independent blocks, for traffic that does not grow.",
    ),
    ("Error", "The intervals hold the scatter of the record, given the family of distribution."),
)


def findings(record: Record, fitted: Extremes) -> Findings:
    header, *rows = tables.effect_rows(record)
    note = "Magnitudes in the governing sense. The opposite sense is given if it is over half that."
    sections = [
        Section("The traffic", [Facts(tables.facts(record))]),
        Section("Load effects", [Table(header, rows, "cttnnnnnn", note=note)]),
    ]
    if fitted.fits:
        sections.append(Section("Extremes", [*_plots(record, fitted), *_correlations(record)]))
        if record["proof_load"] is not None:
            sections.append(Section("Proof loads", list(_proof_loads(record))))
        sections.append(lines_to_paste(record["toml"]))
    return Findings(_verdict(record), sections, _METHOD)


def _verdict(record: Record) -> Verdict:
    figures = []
    for name, effect in itertools.islice(record["effects"].items(), 3):
        value, note = effect["largest"], "the largest observed"
        if annual := effect["annual"]:
            value, note = annual["characteristic"], f"95 %: {tables.interval_text(annual)}"
        figures.append(
            KeyFigure(f"{name}, {effect['sense']}", f"{value:.0f} {effect['unit']}", note)
        )
    if not record["fitted"]:
        return Verdict("open", "Observed load effects only", tables.no_fit(record), figures)
    reason = "The traffic is synthetic, and describes no real road." * record["synthetic"]
    if len(record["effects"]) > len(figures):
        reason = f"These are the first {len(figures)} of {len(record['effects'])}. {reason}"
    return Verdict("plain", "Load effects with a return period of 1000 years", reason, figures)


def _plots(record: Record, fitted: Extremes) -> Iterator[Plot]:
    fits = [
        (label(name, record["effects"][name]["unit"]), fit) for name, fit in fitted.fits.items()
    ]
    caption = f"Gumbel plot of the maximum of each {record['blocks']['block']}."
    for start in range(0, len(fits), _PANELS):
        yield Plot(gumbel_plot(dict(fits[start : start + _PANELS])), caption)


def _correlations(record: Record) -> Iterator[Table]:
    if (found := record["correlations"]) is None or len(names := found["between"]) < 2:
        return
    pairs = sorted(itertools.combinations(range(len(names)), 2), key=lambda at: -found["block"][at])
    rows = [
        [names[i], names[j], *(f"{found[key][i, j]:z.2f}" for key in ("block", "annual"))]
        for i, j in pairs[:_MOST_PAIRS]
    ]
    header = ["Between", "And", f"In a {record['blocks']['block']}", "In a year"]
    note = f"These are the {_MOST_PAIRS} highest." * (len(pairs) > _MOST_PAIRS)
    yield Table(header, rows, "ccnn", "Correlation of the maxima, in normal scores", note)


def _proof_loads(record: Record) -> Iterator[Block]:
    header, *rows = tables.proof_rows(record)
    note = (
        "The effect that a test must reach, that of the load model, and their ratio. Effects are "
        "in kNm and kN. The load model is unfactored, in one lane. Apply a dynamic factor on top."
    )
    yield Table(header, rows, "cnnn", tables.proof_heading(record), note)
    if "spans" in (proof := record["proof_load"]):
        curves = factors_by_span(proof["spans"], proof["moment"], proof["shear"])
        yield Plot(curves, f"The factor on {proof['load_model']}, for simply supported spans.")
