"""Target reliability indices by name."""

import math
import numbers
import re
from types import MappingProxyType

from jaxrel.errors import InputError, suggestion

__all__ = ["ANNUAL_TARGETS", "target_beta"]

ANNUAL_TARGETS = MappingProxyType(
    {
        f"{consequence_class}-{level}": beta
        for consequence_class, betas in (
            ("CC1b", (3.8, 3.1, 2.3)),
            ("CC2", (4.3, 3.7, 3.4)),
            ("CC3", (4.7, 4.1, 4.0)),
        )
        for level, beta in zip(("new", "renovation", "disapproval"), betas, strict=True)
    }
)
"""For a reference period of one year, in the Netherlands: de Vries (2026), Table 2.1."""


def target_beta(target: float | str) -> float:
    """A target as a number. It may be a name in `ANNUAL_TARGETS`, such as ``"CC3-disapproval"``."""
    if not isinstance(target, str):
        if isinstance(target, bool) or not isinstance(target, numbers.Real):
            raise InputError(f"A target must be a number or a name, not {target!r:.40}.")
        if not math.isfinite(target):
            raise InputError(f"A target must be a finite number, not {target}.")
        return float(target)
    typed = re.sub(r"[\s_-]+", "-", target.strip()).casefold()
    for name, beta in ANNUAL_TARGETS.items():
        if name.casefold() == typed:
            return beta
    levels = [name for name in ANNUAL_TARGETS if name.casefold().startswith(f"{typed}-")]
    advice = f"Choose from: {', '.join(levels)}." if levels else None
    raise InputError(
        f"'{target:.40}' is neither a number nor the name of a target. "
        f"{advice or suggestion(target[:99], ANNUAL_TARGETS)}"
    )
