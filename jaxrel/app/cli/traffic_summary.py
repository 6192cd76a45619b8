"""The tables of ``jaxrel traffic``, for the terminal and for the report."""

from collections.abc import Mapping
from typing import Any

from jaxrel.app.cli.figures import NONE, fixed
from jaxrel.app.cli.table import table
from jaxrel.app.cli.terminal import one_line
from jaxrel.probability.extremes import METHOD_NAMES

Record = Mapping[str, Any]


def summary(title: str, record: Record) -> str:
    parts = [one_line(title), table(facts(record), "<<")]
    parts.append(table(effect_rows(record), "<<<>>>>>>", header=True))
    if record["proof_load"] is not None:
        parts.append(f"{proof_heading(record)}\n{table(proof_rows(record), '<>>>', header=True)}")
    return "\n\n".join([*parts, record["toml"] or no_fit(record)])


def no_fit(record: Record) -> str:
    reasons = dict.fromkeys(effect["message"] for effect in record["effects"].values())
    shorter = record["blocks"] is not None and record["blocks"]["block"] != "day"
    advice = " --block day needs less, but days are less alike than weeks."
    return f"No fit was made. {' '.join(reasons)}{advice * (shorter and 'short' in str(reasons))}"


def facts(record: Record) -> list[tuple[str, str]]:
    rejected = "; ".join(f"{why}: {count:,}" for why, count in record["rejected_by_reason"].items())
    weights = f"{record['gross_kg']:,.0f} kg in all, the heaviest {record['heaviest_kg']:,.0f} kg"
    lanes = ", ".join(
        f"{k}" if x == 1 else f"{k} (factor {x:g})" for k, x in record["lanes"].items()
    )
    manner = "one at a time" if record["one_at_a_time"] else "as recorded"
    rows = [
        ("Vehicles", f"{record['vehicles']:,} with {record['axles']:,} axles; {weights}"),
        ("Rejected", f"{record['rejected']:,} ({rejected})" if rejected else "none"),
        ("Crossing", f"{record['simulated']:,} {manner}, in lane{'s' * (',' in lanes)} {lanes}"),
    ]
    if record["spans"]:
        rows.append(("Spans", " + ".join(f"{span:g}" for span in record["spans"]) + " m"))
    if (blocks := record["blocks"]) is not None:
        full, part, empty = (len(blocks[kind]) for kind in ("full", "part_filled", "empty"))
        left_out = f"; left out: {part} part-filled and {empty} empty" * bool(part or empty)
        rows.append(("Period", " to ".join(record["period"])))
        rows.append((f"{blocks['block'].capitalize()}s", f"{full} full{left_out}"))
    methods = [x["annual"]["fit"]["method"] for x in record["effects"].values() if x["annual"]]
    return rows + [("Fit", METHOD_NAMES[method]) for method in methods[:1]]


def effect_rows(record: Record) -> list[list[str]]:
    """With the header. The characteristic value is the annual maximum's 0.999 fractile."""
    rows = [["Effect", "Sense", "Unit", "Largest", "Opposite", "Annual mean", "CoV"]]
    rows[0] += ["1000 years", "95 % interval"]
    for name, effect in record["effects"].items():
        opposite = "" if effect["opposite"] is None else f"{effect['opposite']:.1f}"
        row = [name, effect["sense"], effect["unit"], f"{effect['largest']:.1f}", opposite]
        if (annual := effect["annual"]) is None:
            row += [NONE * record["fitted"]] * 4
        else:
            row += [fixed(annual["mean"], 1), fixed(annual["cov"], 3)]
            row += [fixed(annual["characteristic"], 1), interval_text(annual)]
        rows.append(row)
    return rows


def interval_text(annual: Record) -> str:
    return "{:.0f} to {:.0f}".format(*annual["characteristic_interval"])


def proof_heading(record: Record) -> str:
    proof = record["proof_load"]
    return f"Static proof loads by the lower-bound approach, for β = {proof['target_beta']:g}"


def proof_rows(record: Record) -> list[list[str]]:
    rows = [["Effect", "To reach", record["proof_load"]["load_model"], "Factor"]]
    for name, effect in record["effects"].items():
        if load := effect.get("proof_load"):
            effects = (fixed(load[key], 1) for key in ("effect", "model"))
            rows.append([name, *effects, fixed(load["factor"], 3)])
    return rows
