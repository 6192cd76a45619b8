"""The value of a constant or a parameter that reaches a target reliability."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from jaxrel.assessment.case import (
    Case,
    as_evidence,
    current_value,
    evidence_of_test,
    failing_in,
    flagged_if_refused,
)
from jaxrel.assessment.crossing import NORMAL_95, find_crossing
from jaxrel.assessment.schedules import failing_in_tests, years_of_tests
from jaxrel.assessment.search import Search, Trial
from jaxrel.assessment.search_findings import mention_other_crossings, unreachable
from jaxrel.assessment.targets import target_beta
from jaxrel.display import Table, Tabulated
from jaxrel.errors import InputError, ReliabilityError, ReliabilityWarning
from jaxrel.methods.problem import describe
from jaxrel.methods.result import Result, Status, warn
from jaxrel.methods.sampling.random import fold, key_from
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
            raise ReliabilityError(unreachable(search, name))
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
    mention_other_crossings(search, name, value)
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
