"""A reliability problem as one value, and which of its evidence is a load test."""

from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

from jaxrel.errors import ReliabilityError
from jaxrel.methods.external import ExternalModel
from jaxrel.methods.problem import Evidence
from jaxrel.methods.result import Result
from jaxrel.methods.statement import state
from jaxrel.probability.functions import argument_names
from jaxrel.probability.model import Model
from jaxrel.updating.evidence import Survived


class Case(NamedTuple):
    """The first three arguments of an analysis: ``jr.reliability(*case)``."""

    model: Model
    limit_state: Any
    given: tuple[Evidence, ...] = ()


def as_evidence(given: Any) -> tuple[Evidence, ...]:
    return () if given is None else tuple(given) if isinstance(given, Iterable) else (given,)


def arguments_of(function: Any, model: Model, place: str = "A function") -> tuple[str, ...]:
    plain = function.function if isinstance(function, ExternalModel) else function
    return argument_names(plain, {**model.variables, **model.constants}, place)


def sources(model: Model, names: Iterable[str]) -> set[str]:
    """These names, and all that their distributions are stated with."""
    reached, pending = set(), list(names)
    while pending:
        if (name := pending.pop()) not in reached:
            reached.add(name)
            for reference in model.variables[name]._references() if name in model.variables else ():
                pending += arguments_of(reference, model)
    return reached


def owner(model: Model, name: str) -> str:
    """The variable of a parameter such as ``R.mean``. A constant is its own."""
    variable = name.rpartition(".")[0]
    return variable if variable in model.variables and name not in model.constants else name


def limit_state_uses(case: Case, name: str) -> bool:
    functions = state(*case).limit_states.values()
    used = sources(case.model, (each for function in functions for each in function.arguments))
    return owner(case.model, name) in used


def survivals_that_use(case: Case, name: str) -> list[int]:
    return [
        index
        for index, item in enumerate(case.given)
        if isinstance(item, Survived)
        and owner(case.model, name) in sources(case.model, arguments_of(item.function, case.model))
    ]


def evidence_of_test(case: Case, load: str) -> list[int]:
    """The places of the survival evidence that is the test. The rest was known before it.

    That is the evidence which uses the load. If the limit state uses it too, as with a
    resistance ratio, its use tells nothing apart, and all survival counts.
    """
    using = [] if limit_state_uses(case, load) else survivals_that_use(case, load)
    return using or [index for index, item in enumerate(case.given) if isinstance(item, Survived)]


def failing_in(case: Case, test: Collection[int]) -> Case:
    """Failure in the test, given the other evidence."""
    margins = {f"test_{index}": case.given[index].function for index in test}
    others = tuple(item for index, item in enumerate(case.given) if index not in test)
    return Case(case.model, margins, others)


def flagged_if_refused(analysis: Callable[[], Result]) -> Result:
    """A result that is NaN where it cannot be trusted. Its ``message`` then says why."""
    try:
        return analysis()
    except ReliabilityError as error:
        if not isinstance(error.result, Result):
            raise
        return error.result
