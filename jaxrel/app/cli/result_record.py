"""One result among several, in JSON and in a table."""

import math
from typing import Any

from jaxrel.app.cli.figures import NONE, fixed, probability_text
from jaxrel.methods.result import Result, Status

_KEYS = ("beta", "pf", "converged", "cov", "beta_interval", "pf_interval", "method", "message")


def brief(result: Result | None) -> dict[str, Any] | None:
    """Scripts rely on these keys: add, but never rename."""
    return None if result is None else {key: getattr(result, key) for key in _KEYS}


def beta_text(result: Result | None) -> str:
    if result is None:
        return ""
    if result.status == Status.NO_FAILURE and result.beta_interval is not None:
        return f">{fixed(result.beta_interval[0], 2)}"
    return "-inf" if result.beta == -math.inf else fixed(result.beta, 2)


def pf_text(result: Result | None) -> str:
    if result is None:
        return NONE
    if result.status == Status.NO_FAILURE and result.pf_interval is not None:
        return f"<{probability_text(result.pf_interval[1])}"
    return probability_text(result.pf)


def pf_with_interval(result: Result) -> str:
    text = f"pf = {pf_text(result)}"
    if result.converged and result.pf_interval is not None:
        text += " (95 %: {} to {})".format(*map(probability_text, result.pf_interval))
    return text
