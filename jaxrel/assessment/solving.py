"""The value of a constant or a parameter that reaches a target reliability."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrel.assessment.case import (
    Case,
    arguments_of,
    as_evidence,
    evidence_of_test,
    failing_in,
    flagged_if_refused,
    owner,
)
from jaxrel.assessment.crossing import NORMAL_95, find_crossing
from jaxrel.assessment.schedules import failing_in_tests, years_of_tests
from jaxrel.assessment.search import Search, Trial
from jaxrel.assessment.targets import target_beta
from jaxrel.display import Table, Tabulated
from jaxrel.errors import InputError, ReliabilityError, ReliabilityWarning, suggestion
from jaxrel.methods.problem import describe
from jaxrel.methods.result import Result, Status, warn
from jaxrel.methods.sampling.random import fold, key_from
from jaxrel.probability.distributions.parameters import is_reference
from jaxrel.probability.model import Model
from jaxrel.updating.reliability import reliability
from jaxrel.updating.timeline import Timeline

_SEARCH_COV = 0.03


@dataclass(frozen=True, repr=False)
class Solution(Tabulated):
    """The value that reaches a target.

    Attributes
    ----------
    name, value
        What was solved for, and its value in its own unit. NaN unless ``converged``.
    error, interval
        The value's standard error from sampling, and its 95 % interval. None for FORM and SORM.
    target_beta, beta, result
        The target, and a separate analysis at the value, with the seed that was given.
    test_pf, failure_in_test, test_evidence
        The probability of failing in the test at that value, given the other evidence, and the
        whole result. None without survival evidence. ``test_evidence`` names what is the test.
    trials, best
        The values tried, in ascending order, and the trial that came nearest to the target.
    """

    name: str
    value: float
    target_beta: float
    trials: tuple[Trial, ...]
    best: Trial | None
    error: float | None = None
    interval: tuple[float, float] | None = None
    result: Result | None = None
    failure_in_test: Result | None = None
    test_evidence: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        return self.result is not None

    @property
    def beta(self) -> float:
        return math.nan if self.result is None else self.result.beta

    @property
    def test_pf(self) -> float | None:
        return None if self.failure_in_test is None else self.failure_in_test.pf

    def _tables(self) -> list[Table]:
        rows = [(self.name, f"{self.value:.6g}"), ("beta", f"{self.beta:.4f}")]
        if self.interval is not None:
            rows.insert(1, ("95 % interval", "{:.6g} to {:.6g}".format(*self.interval)))
        if self.test_pf is not None:
            rows.append(("pf in the test", f"{self.test_pf:.4g}"))
        return [Table(rows)]


def solve(
    model: Model,
    limit_state: Any,
    given: Any = (),
    *,
    name: str,
    target_beta: float | str,
    between: tuple[float, float] | None = None,
    method: str = "auto",
    cov: float | None = None,
    samples: int | None = None,
    seed: Any = None,
    sampling: str | None = None,
) -> Solution:
    """The value of a constant or a parameter at which the reliability index equals a target.

    The search starts at the model's own value, and takes the first crossing that it meets.

    Parameters
    ----------
    model, limit_state, given
        As for `reliability`.
    name
        A constant, or a parameter such as ``"R.mean"``.
    target_beta
        A number, or a name such as ``"CC3-disapproval"``.
    between
        The lowest and the highest value to try. Either may be infinite.
    method, cov, samples, seed, sampling
        As for `reliability`. They hold for each analysis near the answer.

    Raises
    ------
    ReliabilityError
        If no value is found. Its ``result`` is a `Solution` with the ``best`` attainable.
    """
    start, evidence = current_value(model, name), as_evidence(given)
    options = {"method": method, "cov": cov, "samples": samples, "seed": seed, "sampling": sampling}

    def case_at(value: float) -> Case:
        return Case(model.replace({name: value}), limit_state, evidence)

    return solve_case(case_at, name, start, target_beta, between, options)


def current_value(model: Model, name: str) -> float:
    """The single number that a constant or a parameter has in a model."""
    if not isinstance(model, Model):
        raise InputError(f"The first argument must be a jr.Model, not {model!r:.60}.")
    if name in model.variables:
        names = ", ".join(f"{name}.{key}" for key in model.variables[name].parameters)
        raise InputError(f"'{name}' is a random variable. Solve for one of: {names}.")

    def number(value: Any) -> float:
        if is_reference(value):
            used = arguments_of(value, model)
            if not set(used) <= set(model.constants):
                raise InputError(f"'{name}' depends on a random variable. Solve for a constant.")
            known = {each: model.constants[each] for each in used}
            value = known[value] if isinstance(value, str) else value(**known)
        if np.ndim(value):
            raise InputError(f"'{name}' is a list. Multiply it by a constant, and solve for that.")
        return float(value)

    if name in model.constants:
        return number(model.constants[name])
    variable, key = model.variables.get(owner(model, str(name))), str(name).rpartition(".")[2]
    stated = {} if variable is None else variable.parameters
    if key in stated:
        return number(stated[key])
    if key == "std" and "cov" in stated:
        return number(stated["cov"]) * abs(number(stated["mean"]))
    if key == "cov" and "std" in stated and (mean := number(stated["mean"])):
        return number(stated["std"]) / abs(mean)
    if variable is None:
        known = [f"{n}.{key}" for n, each in model.variables.items() for key in each.parameters]
        advice = suggestion(str(name)[:99], [*model.constants, *known])
        raise InputError(f"There is no constant or parameter '{name:.60}' to solve for. {advice}")
    model.replace({str(name): 1.0})
    raise InputError(f"'{name}' has no value in the model. Solve for a parameter that it states.")


def solve_case(
    case_at: Callable[[float], Case],
    name: str,
    start: float,
    beta: float | str,
    between: tuple[float, float] | None,
    options: Mapping[str, Any],
) -> Solution:
    """`solve` for any family of cases. ``options`` are those of `reliability`."""
    target, (lower, upper) = target_beta(beta), _limits(between)
    exact, rough = _trial_makers(case_at, start, options)
    if not lower <= start <= upper:
        # Only at the model's own value is bad input sure to lie in the options.
        rough(start)
    search, near = Search(rough, target), []

    def precise(value: float) -> Trial:
        near.append(exact(value) if lower <= value <= upper else Trial(value, math.nan))
        return near[-1]

    def trials() -> tuple[Trial, ...]:
        return tuple(sorted(t for t in {*search.trials, *near} if lower <= t.value <= upper))

    try:
        crossing = find_crossing(search, start, (lower, upper), precise, name)
        if crossing is None:
            raise ReliabilityError(_unreachable(search, name))
        value, error, interval = crossing
        case = case_at(value)
        result = reliability(*case, **options)
        if abs(result.beta - target) > max(8 * _beta_error(result), 1e-4):
            raise ReliabilityError(
                f"The search ended at {name} = {value:.6g}, but a check there gives beta = "
                f"{result.beta:.3f}. Beta may jump there: look at it with a sweep."
            )
    except ReliabilityError as refusal:
        attempt = Solution(name, math.nan, target, trials(), search.best)
        raise ReliabilityError(str(refusal), attempt) from None
    _mention_other_crossings(search, name, value)
    test, names = _test(case, name, result, options)
    best = Trial(value, result.beta, _beta_error(result))
    return Solution(name, value, target, trials(), best, error, interval, result, test, names)


def _test(
    case: Case, name: str, result: Result, options: Mapping[str, Any]
) -> tuple[Result | None, tuple[str, ...]]:
    """Failure in the test, and what was counted as the test."""
    if isinstance(case.limit_state, Timeline):
        years = years_of_tests(case, name)
        names = tuple(f"that of {year}" for year in years)
        return failing_in_tests(result, years) if years else None, names
    if not (places := evidence_of_test(case, name)):
        return None, ()
    test = flagged_if_refused(lambda: reliability(*failing_in(case, places), **options))
    if test.status not in (Status.OK, Status.NO_FAILURE):
        warn(f"The probability of failing in the test is not known. {test.message}")
    return test, tuple(case.given[i].name or describe(case.given[i], i) for i in places)


def _limits(between: Any) -> tuple[float, float]:
    try:
        lower, upper = (-math.inf, math.inf) if between is None else map(float, between)
    except (TypeError, ValueError):
        lower = upper = math.nan
    if not lower < upper:
        raise InputError(f"between must be two values, the lower first, not {between!r:.40}.")
    return lower, upper


def _beta_error(result: Result) -> float:
    if result.beta_interval is None or not math.isfinite(result.beta):
        return 0.0
    return (result.beta_interval[1] - result.beta_interval[0]) / (2 * NORMAL_95)


def _trial_makers(
    case_at: Callable[[float], Case], start: float, options: Mapping[str, Any]
) -> tuple[Callable[[float], Trial], Callable[[float], Trial]]:
    """One at the precision that was asked for, and a cheaper one to search with."""
    is_sampled, count = options.get("method") not in ("form", "sorm"), itertools.count()
    key = key_from(0 if options.get("seed") is None else options["seed"])

    def trial(value: float, changes: Mapping[str, Any]) -> Trial:
        # Trials that shared their samples would share their error, and hide it.
        own = {"seed": fold(key, 1_000_000 + next(count))} if is_sampled else {}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ReliabilityWarning)
                result = reliability(*case_at(value), **{**options, **changes, **own})
        except InputError as error:
            if value == start:
                raise
            return Trial(value, math.nan, message=str(error))
        except ReliabilityError as error:
            is_safe = getattr(error.result, "status", None) == Status.NO_FAILURE
            return Trial(value, math.inf if is_safe else math.nan, message=str(error))
        return Trial(value, result.beta, _beta_error(result))

    cov = options.get("cov")
    has_cov = isinstance(cov, float) and 0 < cov < _SEARCH_COV
    by_default = is_sampled and cov is None and options.get("samples") is None
    cheaper = {"cov": _SEARCH_COV} if has_cov or by_default else {}
    return lambda value: trial(value, {}), lambda value: trial(value, cheaper)


def _unreachable(search: Search, name: str) -> str:
    trials, best = search.trials, search.best
    known = [trial for trial in trials if not math.isnan(trial.beta)] or trials
    span = f"{name} from {known[0].value:z.4g} to {known[-1].value:z.4g}"
    if best is None:
        reason = known[len(known) // 2].message or "Every sample failed."
        return f"There is no beta for any {span}. {reason}"
    finite = [trial for trial in known if math.isfinite(trial.beta)]
    if len(finite) == len(known) > 2 and all(
        abs(trial.beta - best.beta) <= max(6 * math.hypot(trial.error, best.error), 1e-5)
        for trial in finite
    ):
        return (
            f"Beta stays at {best.beta:.2f} for {span}, so the target of {search.target:g} is "
            f"not crossed. Check that the limit state or the evidence uses {name}."
        )
    place = f"beta = {best.beta:.2f}, at {name} = {best.value:z.4g}"
    if best.beta > search.target:
        return (
            f"Beta is above the target of {search.target:g} for every {span} that was tried, so "
            f"the target sets no limit on it. The lowest is {place}."
        )
    index = trials.index(best)
    ends = [t for t in trials[max(index - 1, 0) : index + 2] if math.isnan(t.beta)]
    beyond = f" At {ends[0].value:z.4g} there is no result: {ends[0].message}" if ends else ""
    return (
        f"No {span} reaches the target of {search.target:g}. The best attainable is {place}. "
        f"Solve for another quantity, or lower the target.{beyond}"
    )


def _mention_other_crossings(search: Search, name: str, value: float) -> None:
    clear = [t for t in search.trials if abs(t.beta - search.target) > max(4 * t.error, 1e-4)]
    for low, high in itertools.pairwise(clear):
        crosses = (low.beta > search.target) != (high.beta > search.target)
        if crosses and not low.value <= value <= high.value:
            warn(
                f"Beta also crosses the target for {name} between {low.value:.4g} and "
                f"{high.value:.4g}. Limit the search to find that value."
            )
