"""The JSON object of ``jaxrel budget``. Scripts rely on its keys: add, but never rename."""

from typing import Any, NamedTuple

from jaxrel.app.cli.run_record import verdict
from jaxrel.app.model_file import ModelFile, contents_of
from jaxrel.app.model_file.analyses.budget import measurand_units
from jaxrel.assessment.budget import Budget
from jaxrel.assessment.measurements.ranking import Reassessment, Survey

_OF_A_MEASURAND = ("value", "u", "shares", "dof", "k", "expanded", "coefficients", "contributions")
_OF_A_REQUIREMENT = (
    *("permissible", "permissible_std", "governs"),
    *("prior", "robust", "robust_error", "mean", "std"),
)
_OF_AN_OUTCOME = ("value", "u", "cov", "capability", "passes")
_OF_A_RESULT = ("beta", "pf", "method", "message", "beta_interval")


class Assessment(NamedTuple):
    """What the command finds for a structure."""

    survey: Survey
    robustness: float
    name: str | None = None
    reassessment: Reassessment | None = None
    update: bool = False
    budgets: tuple[tuple[ModelFile, Budget], ...] = ()


def of_budget(problem: ModelFile, budget: Budget) -> dict[str, Any]:
    units = measurand_units(contents_of(problem))
    measurands = {
        name: _attributes(each, _OF_A_MEASURAND)
        | {"unit": units[name] or None, "monte_carlo": each.check and each.check._asdict()}
        for name, each in budget.measurands.items()
    }
    inputs = {
        name: each._asdict() | {"unit": problem.units.get(name)}
        for name, each in budget.inputs.items()
    }
    return {
        "title": problem.title,
        "converged": True,
        "message": None,
        "measurands": measurands,
        "inputs": inputs,
        "correlation": {"labels": budget.labels, "matrix": budget.correlation},
        "coverage": budget.coverage,
        "samples": budget.samples,
    }


def of_assessment(problem: ModelFile, found: Assessment) -> dict[str, Any]:
    survey, again = found.survey, found.reassessment
    requirements = {
        name: _attributes(each, _OF_A_REQUIREMENT)
        | {"curves": {k: {"values": x, "beta": y} for k, (x, y) in each.curves.items()}}
        for name, each in survey.requirements.items()
    }
    record = {
        "title": problem.title,
        "converged": True,
        **_attributes(survey.result, (*_OF_A_RESULT, "alpha")),
        "target_beta": problem.target_beta,
        "elasticities": survey.result.sensitivities.elasticities,
        "ranking": survey.ranking,
        "requirements": requirements,
    }
    if again is None:
        return record
    measurements = {
        label: _attributes(each, _OF_AN_OUTCOME)
        | _attributes(each.result, _OF_A_RESULT)
        | {"verdict": verdict(problem, each.result)}
        for label, each in again.outcomes.items()
    }
    summary = _attributes(again, ("beta_range", "permissible")) | {"beta_before": again.prior.beta}
    return record | {"measurements": measurements, **summary, "update": found.update}


def refusal(problem: ModelFile, error: Exception) -> dict[str, Any]:
    return {"title": problem.title, "converged": False, "message": str(error), "measurands": None}


def _attributes(owner: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(owner, name) for name in names}
