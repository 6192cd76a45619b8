"""The JSON object of ``jaxrel run``. Scripts rely on its keys: add, but never rename."""

from typing import Any

from jaxrel.app.cli import fields_summary, years_summary
from jaxrel.app.model_file import ModelFile
from jaxrel.errors import ReliabilityError

_KEYS = (
    *("title", "beta", "pf", "converged", "method", "message"),
    *("cov", "pf_interval", "beta_interval", "evaluations", "target_beta", "verdict"),
    *("evidence_probability", "components", "alpha", "design_point"),
    *("elasticities", "elasticity_errors", "derivatives", "years", "first_year_below", "fields"),
    *("units", "device", "precision", "details"),
)
_OF_ANY_RESULT = ("method", "pf_interval", "beta_interval", "evaluations", "device", "precision")
_OF_A_TRUSTED_RESULT = (
    *("beta", "pf", "message", "cov", "evidence_probability"),
    *("components", "alpha", "design_point", "details"),
)
_OF_SENSITIVITIES = ("elasticities", "elasticity_errors", "derivatives")


def verdict(problem: ModelFile, result: Any) -> str | None:
    """Whether the target is ``met``, ``not met``, or inside the 95 % interval: ``undecided``."""
    if problem.target_beta is None:
        return None
    lowest, highest = (result.beta,) * 2 if result.beta_interval is None else result.beta_interval
    if lowest >= problem.target_beta:
        return "met"
    return "not met" if highest < problem.target_beta else "undecided"


def record(problem: ModelFile, result: Any) -> dict[str, Any]:
    return (
        _blank(problem)
        | _attributes(result, _OF_ANY_RESULT + _OF_A_TRUSTED_RESULT)
        | _attributes(result.sensitivities, _OF_SENSITIVITIES)
        | {"converged": True, "verdict": verdict(problem, result)}
        | {"fields": fields_summary.record(problem.model, result)}
        | {"years": None if result.years is None else years_summary.record(result.years)}
        | {"first_year_below": years_summary.first_below(result.years, problem.target_beta)}
    )


def refusal(problem: ModelFile, error: ReliabilityError) -> dict[str, Any]:
    """The same keys, with null for every estimate, so that none is taken for an answer."""
    known = _attributes(error.result, _OF_ANY_RESULT)
    return _blank(problem) | known | {"converged": False, "message": str(error)}


def _blank(problem: ModelFile) -> dict[str, Any]:
    return dict.fromkeys(_KEYS) | _attributes(problem, ("title", "target_beta", "units"))


def _attributes(owner: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {} if owner is None else {name: getattr(owner, name) for name in names}
