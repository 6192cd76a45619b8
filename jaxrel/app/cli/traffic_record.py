"""The result of ``jaxrel traffic`` as a JSON object, from which its tables are made too."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrel.app.maxima_record import fit_record, maximum_line
from jaxrel.app.wim import WimFile
from jaxrel.assessment.proof_load_factors import checked_target, proof_loads
from jaxrel.bridges.influence import InfluenceLine
from jaxrel.bridges.simulation import TrafficEffects
from jaxrel.bridges.traffic_maxima import Extremes, extremes
from jaxrel.bridges.vehicles import envelope
from jaxrel.methods.result import warn

Lines = Mapping[str, InfluenceLine]
_UNITS = {"M@": "kNm", "V@": "kN", "R@": "kN"}


def check_proof_options(lines: Lines, options: Mapping[str, Any]) -> None:
    """Before the long work."""
    if options["load_model"] is not None:
        envelope(next(iter(lines.values())), options["load_model"])
        checked_target(options["beta"])


def observed(
    source: WimFile,
    found: TrafficEffects,
    lines: Lines,
    options: Mapping[str, Any],
    synthetic: bool,
) -> dict[str, Any]:
    effects = {
        name: {
            "largest": effect.largest,
            "unit": _UNITS.get(lines[name].name[:2].upper(), ""),
            "sense": effect.sense,
            "sign": effect.sign,
            "date": None if found.days is None else str(found.days[effect.daily.argmax()]),
            "opposite": effect.opposite,
        }
        for name, effect in found.effects.items()
    }
    return {
        "vehicles": source.vehicles,
        "rejected": source.rejected,
        "rejected_by_reason": source.reasons,
        "axles": source.axles,
        "gross_kg": source.gross,
        "heaviest_kg": source.heaviest,
        "synthetic": synthetic,
        "simulated": int(found.counts.sum()),
        "period": None if found.days is None else list(map(str, found.days[[0, -1]])),
        "spans": options["spans"],
        "lanes": options["lanes"] or dict.fromkeys(np.unique(source.traffic.lane).tolist(), 1.0),
        "one_at_a_time": found.one_at_a_time,
        "held_back": found.held_back,
        "effects": effects,
    }


def add_extremes(
    record: dict[str, Any], found: TrafficEffects, lines: Lines, options: Mapping[str, Any]
) -> Extremes:
    block = options["block"] or "week"
    fitted = extremes(found, block=block, method=options["dist"], seed=options["seed"])
    effects, blocks = record["effects"], fitted.blocks
    record |= dict.fromkeys(("blocks", "correlations", "proof_load", "toml"))
    record |= {"fitted": bool(fitted.fits), "converged": True, "message": None}
    if blocks is not None:
        days = {"full": blocks.starts, "empty": blocks.empty, "part_filled": blocks.part_filled}
        record["blocks"] = {"block": block, "per_year": blocks.per_year}
        record["blocks"] |= {kind: list(map(str, starts)) for kind, starts in days.items()}
    for name, effect in effects.items():
        fit = fitted.fits.get(name)
        effect["maxima"] = [] if blocks is None else blocks.maxima[name]
        effect["annual"] = None if fit is None else fit_record(fit, fitted.per_year)
        effect["message"] = fitted.unfitted.get(name)
    if not fitted.fits:
        return fitted
    if fitted.pearson is not None and not options["each_span"]:
        record["correlations"] = {
            "between": list(fitted.fits),
            "block": fitted.block_correlation,
            "annual": fitted.annual_correlation,
            "pearson": fitted.pearson,
        }
    if options["load_model"] is not None:
        _add_proof_loads(record, found, fitted, lines, options)
    for name, variable in _variable_names(list(fitted.fits)).items():
        effects[name]["variable"] = variable
    record["toml"] = _toml(record)
    return fitted


def _add_proof_loads(
    record: dict[str, Any],
    found: TrafficEffects,
    fitted: Extremes,
    lines: Lines,
    options: Mapping[str, Any],
) -> None:
    loads = proof_loads(found, fitted, lines, options["load_model"], options["beta"])
    for name, load in loads.items():
        record["effects"][name]["proof_load"] = load._asdict()
    record["proof_load"] = {"load_model": options["load_model"], "target_beta": options["beta"]}
    if spans := options["each_span"]:
        factors = [loads[name].factor if name in loads else np.nan for name in lines]
        record["proof_load"] |= {"spans": spans, "moment": factors[::2], "shear": factors[1::2]}
    if len(record["lanes"]) > 1 and not found.one_at_a_time:
        warn(
            f"The proof load factors set the traffic of {len(record['lanes'])} lanes against the "
            "load model in one. For the factors of one lane, choose it with --lanes."
        )


def _variable_names(effects: list[str]) -> dict[str, str]:
    """``Q_M2_5`` for ``M@2.5``."""
    names: dict[str, str] = {}
    for effect in effects:
        name = re.sub(r"\W+", "_", "Q_" + effect.replace("@", ""), flags=re.ASCII).strip("_")
        while name in names.values():
            name += "_"
        names[effect] = name
    return names


def _toml(record: Mapping[str, Any]) -> str:
    effects = {name: effect for name, effect in record["effects"].items() if effect["annual"]}
    origin = "synthetic traffic" if record["synthetic"] else "the traffic"
    lines = [f"# Annual maxima of {origin}: static magnitudes, without the fit's uncertainty."]
    lines.append("[variables]")
    for effect in effects.values():
        line = maximum_line(effect["variable"], effect["annual"], effect["unit"])
        lines.append(f"{line}  # {effect['sense']}")
    if record["correlations"] is not None:
        names = [effect["variable"] for effect in effects.values()]
        for i, j in itertools.combinations(range(len(names)), 2):
            rho = record["correlations"]["pearson"][i, j]
            pair = f'between = ["{names[i]}", "{names[j]}"]'
            lines.append(f"\n[[correlations]]\n{pair}\nrho = {rho:z.5f}")
    return "\n".join(lines)
