"""``jaxrel factors --nominal`` and ``--guaranteed``: a variable from an old code's strength."""

import math
import statistics
from typing import Any

from jaxrel.assessment import historic_strengths as historic
from jaxrel.errors import InputError


def converted(
    nominal: float | None, guaranteed: float | None, known_cov: float | None, cement: str | None
) -> tuple[str, dict[str, Any]]:
    """Lines to paste into a model file, and the same as a JSON object."""
    if nominal is not None and guaranteed is not None:
        raise InputError("--nominal is for concrete and --guaranteed for steel. Give one of them.")
    if nominal is None and guaranteed is None:
        raise InputError("--known-cov and --cement go with --nominal or --guaranteed. Give one.")
    if known_cov is None:
        raise InputError(
            "Give the CoV of the strength, as in --known-cov 0.10 for concrete or 0.05 for steel."
        )
    if guaranteed is not None:
        if cement is not None:
            raise InputError("--cement is for concrete. Leave it out with --guaranteed.")
        mean, _, characteristic = historic.steel_from_guaranteed(guaranteed, cov=known_cov)
        name, family, span = "f_y", "normal", None
        notes = [
            f"A guaranteed value of {guaranteed:g} lies two standard deviations below the mean.",
            f"The characteristic strength is {characteristic:.4g}.",
        ]
    else:
        assert nominal is not None
        nominal = nominal if cement is None else historic.concrete_at_90_days(nominal, cement)
        span = historic.concrete_from_nominal(nominal)
        name, family, characteristic = "f_c", "lognormal", span[0]
        spread = math.sqrt(math.log1p(known_cov**2))
        distance = statistics.NormalDist().inv_cdf(0.95)
        mean = characteristic * math.exp(distance * spread + spread**2 / 2)
        notes = [
            f"A nominal strength of {nominal:g} at 90 days is a characteristic one of "
            f"{span[0]:.4g} to {span[1]:.4g}.",
            "The lower is the 5 % fractile of this variable.",
        ]
    keys = f'dist = "{family}", mean = {mean:.6g}, cov = {known_cov:g}, role = "resistance"'
    record = {
        "converged": True,
        "message": None,
        "characteristic": characteristic,
        "characteristic_range": span,
        "variable": {"dist": family, "mean": mean, "cov": known_cov, "role": "resistance"},
    }
    return "\n".join([*(f"# {note}" for note in notes), f"{name} = {{ {keys} }}"]), record
