"""The proof load factor of the AASHTO Manual for Bridge Evaluation, and its calibration.

Tables and equations are those of de Vries (2026), appendix B.
"""

import math

from jaxtyping import Array

from jaxrel.errors import InputError
from jaxrel.methods.case import Case
from jaxrel.methods.result import warn
from jaxrel.probability.distributions import Normal
from jaxrel.probability.model import Model

__all__ = ["lichtenstein", "proof_load_factor", "target_load"]

_BASE = 1.4
_LOWEST = 1.3
_LONGEST_SPAN = 140
"""In feet. Beyond it the HS20 lane load governs, and no longer the truck."""


def proof_load_factor(
    *,
    one_lane_controls: bool = False,
    nonredundant: bool = False,
    fracture_critical: bool = False,
    poor_condition: bool = False,
    in_depth_inspection: bool = False,
    rating_at_least_one: bool = False,
    adtt: float | None = None,
) -> float:
    """The adjusted factor ``X_pA``: 1.4, changed by the sum of the percentages of Table 1.

    No limit is applied to the result. One below 1.3 comes with a warning.

    Parameters
    ----------
    one_lane_controls
        The load on one lane governs: +15 %.
    nonredundant, fracture_critical, poor_condition
        +10 % each.
    in_depth_inspection, rating_at_least_one
        -5 % each. The second is for a bridge that can be rated, with a rating factor of 1 or more.
    adtt
        The average daily truck traffic: -10 % up to 1000, or -15 % up to 100.
    """
    if adtt is not None and not adtt >= 0:
        raise InputError(f"adtt is a number of trucks a day, and cannot be {adtt}.")
    adjustments = {
        "one_lane_controls": (one_lane_controls, 15),
        "nonredundant": (nonredundant, 10),
        "fracture_critical": (fracture_critical, 10),
        "poor_condition": (poor_condition, 10),
        "in_depth_inspection": (in_depth_inspection, -5),
        "rating_at_least_one": (rating_at_least_one, -5),
    }
    for name, (holds, _) in adjustments.items():
        if holds not in (True, False):
            raise InputError(f"{name} must be True or False, not {holds!r:.40}.")
    percent = sum(change for holds, change in adjustments.values() if holds)
    percent -= 0 if adtt is None or adtt > 1000 else 10 if adtt > 100 else 15
    factor = _BASE * (100 + percent) / 100
    if factor < _LOWEST:
        warn(
            f"The adjustments give a factor of {factor:.3f}. Below {_LOWEST} the calibration's "
            "beta is under 1.9: check the Manual's limits on the factor."
        )
    return factor


def target_load(factor: float, live_load: float, impact: float) -> float:
    """The target proof load ``factor * live_load * (1 + impact)`` (equation 2).

    ``live_load`` is the unfactored load of the rating vehicle, whose unit the result has, and
    ``impact`` the dynamic load allowance as a fraction.
    """
    if not (factor > 0 and live_load > 0 and 0 <= impact <= 1):
        raise InputError("Give a positive factor and live_load, and an impact such as 0.33.")
    return factor * live_load * (1 + impact)


def lichtenstein(factor: float = _BASE, span: float = 60.0) -> Case:
    """The calibration of the factor by Lichtenstein (1993): equations 3 and 4, with Table 2.

    It is for the moment in a simple span of two lanes, over two years, in kip-ft. The model has
    the constants ``factor``, ``hs20`` (the truck's largest moment), ``impact`` and ``D``.

    Parameters
    ----------
    factor
        The proof load factor ``X_p``.
    span
        In feet. The traffic's statistics are those for 60 ft, whatever the span.
    """
    if not 0 < span <= _LONGEST_SPAN:
        raise InputError(f"span must be above 0 and at most {_LONGEST_SPAN} feet, not {span}.")
    hs20 = _hs20_moment(span)
    live = 0.85 * 1.65 * hs20
    entries = {
        "L": Normal(mean=live, cov=0.14),  # type: ignore[call-arg]
        "I": Normal(mean=0.1 * live, cov=0.8),  # type: ignore[call-arg]
        "factor": factor,
        "hs20": hs20,
        "impact": min(50 / (span + 125), 0.3),
        "D": hs20,
    }

    def margin(factor: Array, hs20: Array, impact: Array, D: Array, **loads: Array) -> Array:
        return 1.12 * (factor * hs20 * (1 + impact) + D) - (D + loads["L"] + loads["I"])

    return Case(Model(entries), margin)


def _hs20_moment(span: float) -> float:
    """Axles of 8, 32 and 32 kip, 14 ft apart. Midspan halves the way from one to the resultant."""
    one = 32 * span / 4
    two = 64 * (span / 2 - 3.5) ** 2 / span if span > 21 else -math.inf
    three = 72 * (span / 2 - 7 / 3) ** 2 / span - 8 * 14 if span > 33 else -math.inf
    return max(one, two, three)
