"""The largest permissible uncertainty of a measurement (Küttenbaum et al., 2021, section 3.1)."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from scipy.optimize import brentq

from jaxrel.errors import InputError, ReliabilityError, ReliabilityWarning, suggestion
from jaxrel.methods.result import warn
from jaxrel.probability.blocks import naming
from jaxrel.probability.distributions import Distribution, Normal
from jaxrel.probability.model import Model
from jaxrel.probability.transform import with_constants
from jaxrel.updating.reliability import reliability

ROBUSTNESS = 0.05
_POINT = 0.01
_SHIFTS = np.linspace(-3, 3, 9)
"""Of the mean, in standard deviations of the prior."""
_FRACTIONS = np.array([1 / 256, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 1])
"""Of the standard deviation of the prior."""


class Requirement(eqx.Module):
    """How well a variable must be measured. The limits are coefficients of variation.

    Attributes
    ----------
    mean, std
        Of the prior.
    prior, robust, permissible
        The limit from being no worse than the prior, that from robustness, and the lower of
        the two. ``robust`` is where beta first becomes too sensitive as the CoV grows from
        zero, and infinite if it never does up to the prior's. With a mean of zero there is no
        CoV, and all three are infinite.
    permissible_std
        The lower limit as a standard uncertainty at the mean of the prior.
    robust_error
        The standard error of ``robust`` if the method samples, and else None.
    curves
        For ``"mean"`` and ``"std"``: some values, and beta at each with the other parameter
        fixed. Beta is NaN where there is no trustworthy result.
    """

    mean: float
    std: float
    prior: float
    robust: float
    permissible: float
    permissible_std: float
    robust_error: float | None
    curves: Mapping[str, tuple[np.ndarray, np.ndarray]]

    @property
    def governs(self) -> str:
        """The criterion that sets the limit: ``"robustness"`` or ``"prior"``."""
        return "robustness" if self.robust < self.prior else "prior"

    def __repr__(self) -> str:
        return (
            f"permissible cov {self.permissible:.2%} (std {self.permissible_std:.3g}), "
            f"set by {self.governs}"
        )


class _Trial(NamedTuple):
    beta: float = math.nan
    slope: float = math.nan
    """The relative change of beta for a percentage point of CoV."""
    relative_error: float | None = None


def prior_of(model: Model, name: str) -> Distribution:
    """A variable that can be measured on its own, with its constants filled in."""
    if not isinstance(model, Model):
        raise InputError(f"The first argument must be a jr.Model, not {model!r:.60}.")
    if name not in model.variables:
        advice = suggestion(str(name)[:99], model.variables)
        raise InputError(f"There is no random variable '{name!s:.40}' to measure. {advice}")
    prior = with_constants(name, model._bound().variables[name], model.constants)
    with naming(name):
        if prior.size is not None or prior._references():
            raise InputError(
                "it is a vector, or depends on other variables, so it has no one mean and std to "
                "study. Give its measurement as evidence instead."
            )
        if prior.std == 0:
            raise InputError("it has no uncertainty to reduce. Give it a standard deviation.")
    return prior


def _with_moments(prior: Distribution, mean: float, std: float) -> Distribution:
    """In the family of the prior where that can take any mean and std, and else normal."""
    form = next((form for form in prior._forms if "std" in form), None)
    if form is None or prior.truncate is not None or not prior._has_elasticities():
        return Normal(mean=mean, std=std)  # type: ignore[call-arg]
    stated = prior.parameters | {"mean": mean, "std": std}
    return prior._restated({key: stated[key] for key in form})


def requirement(
    model: Model,
    limit_state: Any,
    given: Any,
    name: str,
    robustness: float,
    options: Mapping[str, Any],
) -> Requirement:
    if not 0 < robustness < 1:
        raise InputError(f"robustness must be a fraction such as 0.05, not {robustness:g}.")
    prior = prior_of(model, name)
    mean, std = float(prior.mean), float(prior.std)

    def trial(at: float, spread: float, derive: bool = True) -> _Trial:
        try:
            changed = model.replace({name: _with_moments(prior, at, spread)})
        except InputError:
            return _Trial()
        try:
            # A remark on one point of a curve would pass for one on the model itself.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ReliabilityWarning)
                result = reliability(changed, limit_state, given, sensitivities=derive, **options)
        except ReliabilityError:
            return _Trial()
        if (found := result.sensitivities) is None:
            return _Trial(result.beta)
        elasticity, errors = abs(found.elasticities[name]["std"]), found.elasticity_errors
        error = errors[name]["std"] / elasticity if errors and elasticity else None
        return _Trial(result.beta, elasticity * _POINT * abs(at) / spread, error)

    means, stds = mean + std * _SHIFTS, std * _FRACTIONS
    trials = [trial(mean, spread) for spread in stds]
    curves = {
        "mean": (means, np.array([trial(at, std, derive=False).beta for at in means])),
        "std": (stds, np.array([each.beta for each in trials])),
    }
    if mean == 0:
        return Requirement(mean, std, math.inf, math.inf, math.inf, std, None, curves)
    robust, error = _first_crossing(name, lambda x: trial(mean, x), stds, trials, robustness)
    limits = std / abs(mean), robust / abs(mean)
    error = None if error is None else error * limits[1]
    return Requirement(mean, std, *limits, min(limits), min(std, robust), error, curves)


def _first_crossing(
    name: str, trial: Callable[[float], _Trial], stds: Any, trials: list[_Trial], limit: float
) -> tuple[float, float | None]:
    """The smallest std at which the slope reaches the limit, and its relative error."""
    known = [(x, each) for x, each in zip(stds, trials, strict=True) if not math.isnan(each.slope)]
    first = next((at for at, (_, each) in enumerate(known) if each.slope > limit), None)
    if first == 0:
        warn(
            f"Beta is too sensitive to the uncertainty of '{name}' at the smallest std that was "
            f"analysed, {known[0][0]:.3g}, so no measurement counts as robust. Allow a larger "
            "change of beta, or state the permissible uncertainty."
        )
        return 0.0, None
    failure = ReliabilityError(
        f"The permissible uncertainty of '{name}' is not known, as there is no trustworthy beta "
        "for some of its smaller standard deviations. Try another method."
    )
    if first is None:
        if len(known) < len(trials):
            raise failure
        return math.inf, None

    def excess(std: float) -> float:
        if math.isnan(slope := trial(std).slope):
            raise failure
        return slope - limit

    (lower, _), (upper, above) = known[first - 1 : first + 1]
    precision = max((above.relative_error or 0) / 4, 1e-6)
    return brentq(excess, lower, upper, xtol=precision * lower), above.relative_error
