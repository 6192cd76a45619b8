"""The budget of a model file, and the measurements of its variables."""

import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxrel.app.expressions import Expression
from jaxrel.app.model_file.linked_files import factor_needed, same_unit
from jaxrel.app.model_file.problem import Problem
from jaxrel.app.options import APPROXIMATIONS
from jaxrel.assessment import budget as engine
from jaxrel.assessment import measurements as steps
from jaxrel.assessment.case import sources
from jaxrel.errors import InputError, suggestion
from jaxrel.methods.result import warn
from jaxrel.updating.timeline import TIME

_KEEP_UNIT = (
    *("+", "-", "negate", "abs", "min", "max", "mean", "sum"),
    *("index", "slice", "list", "min of vector", "max of vector"),
)
_FEW_DOF = 10


class Source(NamedTuple):
    """A measurand of a file, and the factor to the unit of a variable."""

    name: str
    measurand: engine.Measurand
    factor: float
    unit: str
    """After the factor. Empty if it is not known."""

    def loadings(self, added_std: float) -> np.ndarray:
        """The signed part of the variable's std that comes from the budget."""
        own = self.factor * np.asarray(self.measurand.u)
        return own / np.where(own == 0, 1, np.hypot(own, added_std))

    def dof(self, added_std: float) -> np.ndarray:
        """Those of the variable, with the added uncertainty as exactly known."""
        with np.errstate(divide="ignore", over="ignore"):
            return self.measurand.dof / self.loadings(added_std) ** 4


def _expressions(problem: Problem) -> dict[str, Expression]:
    quantities = problem._quantities
    return {
        name: quantities.scope.compile(quantities.source(("measurands", name), text))
        for name, text in quantities.file.measurands.items()
    }


def budget(problem: Problem, **options: Any) -> engine.Budget:
    """``options`` are those of ``budget``. The seed and the samples may come from the file."""
    if not (expressions := _expressions(problem)):
        raise problem._document.error(
            (),
            '[measurands] is missing or empty. Add it, with a line such as depth = "c * t / 2". '
            "To find what to measure on a structure, use jaxrel budget with --rank or --for NAME.",
        )
    if problem.given:
        raise problem._document.error(
            ("evidence",), "a budget cannot take evidence. Move the measurands to their own file."
        )
    if problem._quantities.file.timeline is not None:
        names = (name for each in expressions.values() for name in each.arguments)
        if TIME in sources(problem.model, names):
            raise problem._document.error(
                ("measurands",),
                "a budget is for one moment, so it cannot depend on the year t. Move the "
                "measurands to a file without [timeline], in which t is a constant.",
            )
    keys = ("seed", "samples") if problem.limit_state is None else ("seed",)
    stated = {key: value for key, value in problem._defaults.items() if key in keys}
    stated |= {key: value for key, value in options.items() if value is not None}
    with problem._naming_the_file():
        return engine.budget(problem.model, expressions, **stated)


def units(problem: Problem) -> dict[str, str]:
    """The unit of each measurand that is a sum with labelled terms, and else an empty one."""
    found = {}
    for name, expression in _expressions(problem).items():
        labels: list[set[str]] = []
        for step in expression.steps:
            if step.operation == "argument":
                labels.append({problem.units.get(step.fixed[0], "")} - {""})
            else:
                terms = step.operands if step.operation in _KEEP_UNIT else ()
                labels.append({label for term in terms for label in labels[term]})
        found[name] = labels[-1].pop() if len(labels[-1]) == 1 else ""
    return found


def source(
    problem: Problem,
    result: engine.Budget,
    name: str | None,
    wanted: str,
    factor: float | None,
    option: str = "factor =",
) -> Source:
    """The measurand for a variable in the unit ``wanted``. With no ``name``, the only one."""
    file = problem._document.name
    if name is None and len(result.measurands) > 1:
        raise InputError(
            f"{file} has several measurands. Name one: {', '.join(result.measurands)}."
        )
    name = next(iter(result.measurands)) if name is None else name
    if name not in result.measurands:
        advice = suggestion(name[:99], result.measurands)
        raise InputError(f"{file} has no measurand '{name:.40}'. {advice}")
    unit, measurand = units(problem)[name], result[name]
    if measurand.check is not None and np.any(
        (measurand.u == 0) & ~np.array(measurand.check.linear)
    ):
        raise InputError(
            f"the linear budget of '{name}' in {file} misses all of its uncertainty. State the "
            "variable from the Monte Carlo result of jaxrel budget instead."
        )
    if factor is None and wanted:
        if unit and not same_unit(unit, wanted):
            raise factor_needed(f"'{name}' in {file}", unit, wanted, option)
        if not unit and not all(same_unit(each, wanted) for each in problem.units.values()):
            raise InputError(
                f"the unit of '{name}' does not follow from the labels in {file}. Give the factor "
                f"to {wanted:.40}: {option} 1 if it is in that unit."
            )
    return Source(name, measurand, factor or 1.0, wanted or (unit if factor is None else ""))


def warn_of_few_dof(label: str, dof: Any, advice: str) -> None:
    if (fewest := float(np.min(dof))) < _FEW_DOF:
        warn(
            f"{label} has only {fewest:.3g} degrees of freedom, so a normal variable understates "
            f"its tails. Take more readings, or {advice}."
        )


def what_to_measure(problem: Problem, name: str | None = None, **options: Any) -> steps.Survey:
    problem._require_one_period("the study of a measurement")
    name, options = name and _spelt(name), options_for(problem, options, False)
    with problem._naming_the_file():
        return steps.what_to_measure(problem.model, problem.limit_state, name=name, **options)


def reassess(
    problem: Problem, name: str, measurements: Mapping[str, Any], **options: Any
) -> steps.Reassessment:
    problem._require_one_period("the study of a measurement")
    name, options = _spelt(name), options_for(problem, options, bool(options.get("update")))
    with problem._naming_the_file():
        return steps.reassess(
            problem.model, problem.limit_state, name=name, measurements=measurements, **options
        )


def _spelt(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip()


def options_for(problem: Problem, options: Mapping[str, Any], update: bool) -> dict[str, Any]:
    """FORM, as in the paper, unless a method is named or the problem needs sampling."""
    given = {key: value for key, value in options.items() if value is not None}
    if "method" not in given:
        is_sampled = problem.given or update or given.keys() & {"cov", "samples", "sampling"}
        method = problem._defaults.get("method", "auto" if is_sampled else "form")
        given["method"] = "auto" if is_sampled and method in APPROXIMATIONS else method
    stated = problem._defaults_for(given) | given
    if stated["method"] in APPROXIMATIONS:
        stated.pop("seed", None)
    return stated | {"given": problem.given}
