"""Numbers as the tables of results show them."""

import math
from typing import Any

NONE = "-"


def fixed(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}" if math.isfinite(value) else NONE


def number_text(value: float) -> str:
    """Four significant digits, and no exponent for an ordinary large number."""
    if not math.isfinite(value):
        return NONE
    return f"{value:.0f}" if 999.5 <= abs(value) < 1e7 else f"{value:z#.4g}"


def probability_text(value: Any) -> str:
    probability = float(value)
    if math.isnan(probability):
        return NONE
    if probability in (0, 1):
        return f"{probability:.0f}"
    if probability < 0.01:
        return f"{probability:.2e}"
    # Near 1, what matters is the distance from it.
    decimals = 2 - math.floor(math.log10(max(min(probability, 1 - probability), 1e-12)))
    return f"{probability:.{decimals}f}"


def interval_text(interval: tuple[float, float], error: float | None) -> str:
    return "95 %: {} to {}".format(*(to_its_error(end, error) for end in interval))


def to_its_error(value: float, error: float | None) -> str:
    """To the first digit of the error."""
    if not error or not 1e-9 < error < 1e9:
        return f"{value:z.6g}"
    return f"{value:z.{max(0, -math.floor(math.log10(error)))}f}"
