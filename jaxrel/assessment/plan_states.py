"""The bridge before, in and after a test, as problems that share their compiled kernels."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.case import Case
from jaxrel.errors import InputError
from jaxrel.methods.problem import Problem
from jaxrel.methods.result import Result, Status
from jaxrel.methods.sampling import random, series
from jaxrel.methods.sampling.odds import beta_of, probability_of
from jaxrel.methods.sampling.series import Sampled
from jaxrel.methods.statement import state
from jaxrel.methods.systems.rules import System, failure_rule
from jaxrel.probability.arrays import Array
from jaxrel.probability.blocks import size_of
from jaxrel.probability.functions import Function, Shape
from jaxrel.probability.node import Node
from jaxrel.updating.evidence import Survived, survived

MESSAGE = "importance sampling of each section, within the tangent planes of its limits"
_COMMON = 0.05


class _Margins(Node):
    """Of each section: under traffic or, ``in_test``, under the effects of a test."""

    service: tuple[Function, ...]
    capacity: tuple[Function, ...]
    effects: Array
    in_test: Array

    calls_outside: ClassVar[bool] = False
    is_plain: ClassVar[bool] = False

    @property
    def shape(self) -> Shape:
        return np.shape(self.effects)

    def __call__(self, values: Mapping[str, Array]) -> Array:
        service, capacity = (
            jnp.concatenate([jnp.ravel(function(values)) for function in functions])
            for functions in (self.service, self.capacity)
        )
        tested = jnp.where(self.effects > 0, capacity - self.effects, 1)
        return jnp.where(self.in_test, tested, service)


class States:
    """``shown`` has the largest effect that each section has survived, or zero."""

    def __init__(self, case: Case, capacity: Sequence[Any], count: int) -> None:
        if isinstance(case.limit_state, System) and case.limit_state.fails is not None:
            raise InputError("The sections of a plan form a series system. Leave the rule out.")
        tests = [survived(function, name="capacity") for function in capacity]
        statement = state(case.model, case.limit_state, [*case.given, *tests])
        self._whole, self._known = statement.problem(), len(case.given)
        if self._whole.is_external:
            raise InputError(
                "A plan takes a million evaluations, which is too many for an outside model. "
                "Write it with jax.numpy."
            )
        self._service = tuple(statement.limit_states.values())
        self._capacity = tuple(item.function for item in statement.evidence[self._known :])
        for what, functions in (("limit states", self._service), ("capacities", self._capacity)):
            if (given := sum(size_of(function.shape) for function in functions)) != count:
                raise InputError(
                    f"There are {count} sections, but {given} {what}. Give one for each "
                    "section, in their order."
                )

    def problem(self, shown: Array, applied: Array = None) -> Problem:
        """Failure in service or, if a test is ``applied``, in that test."""
        proof = _Margins(self._service, self._capacity, np.asarray(shown, float), np.True_)
        margins: Any = replace(proof, in_test=np.False_)
        if applied is not None:
            margins = replace(proof, effects=np.where(applied > shown, applied, 0.0))
        evidence = (*self._whole.evidence[: self._known], Survived(proof, "the tests"))
        rule = failure_rule(None, {"sections": proof.shape})
        return Problem(self._whole.transform, OrderedDict(sections=margins), rule, evidence)

    def capacities(self, key: random.Key) -> tuple[np.ndarray, np.ndarray]:
        """The root mean square of each before any test, and a value that it seldom exceeds."""
        nothing = np.zeros(sum(size_of(function.shape) for function in self._capacity))
        found = series.evidence(self.problem(nothing, nothing + 1e-30), 0.1, key, check=False)
        values = np.nan_to_num(found.components)
        high = np.quantile(values, 0.98, axis=1, weights=found.weights, method="inverted_cdf")
        return np.sqrt(values**2 @ found.weights) + 1e-6, np.maximum(high, 1e-6)


class After:
    """The samples of a bridge that has survived some effects, and what they show."""

    def __init__(
        self, states: States, shown: Array, cov: float, key: random.Key, check: bool = True
    ) -> None:
        problem, self.shown = states.problem(shown), shown
        self._evidence = series.evidence(problem, cov / 3, random.fold(key, 0), check=check)
        self._failures = series.failures(problem, 0.95 * cov, random.fold(key, 1), check=check)
        fails = ~(self._evidence.components > 0)
        self.sections = [
            _conditional([each], self._evidence, own)
            for each, own in zip(self._failures, fails, strict=True)
        ]
        self.system = _conditional(self._failures, self._evidence, fails.any(axis=0), union=True)

    def slopes(self) -> np.ndarray:
        """Of each section's beta (rows) in each effect shown (columns)."""
        of_evidence, rows = self._log_slopes(self._evidence), []
        for result, failure in zip(self.sections, self._failures, strict=True):
            if np.isfinite(result.beta) and failure.weights.size:
                per_log = result.pf * np.sqrt(2 * np.pi) * np.exp(result.beta**2 / 2)
                rows.append(per_log * (of_evidence - self._log_slopes(failure)))
            else:
                rows.append(np.zeros(len(self.shown)))
        return np.array(rows)

    def _log_slopes(self, event: Sampled) -> np.ndarray:
        """Raise all effects until a quarter of the event is lost, and see which limits cut it."""
        scale = np.where(self.shown > 0, self.shown, 1e-30)
        spare = -event.last_evidence / scale[:, None]
        least, limit = spare.min(axis=0), spare.argmin(axis=0)
        step = min(np.quantile(least, 0.25, weights=event.weights, method="inverted_cdf"), 0.05)
        lost = np.bincount(limit, event.weights * (least < step), len(scale))
        total = max(lost.sum(), 1e-12)
        return lost / total * np.log1p(-total) / (step * scale)


def risk(states: States, shown: Array, applied: Array, cov: float, key: random.Key) -> Result:
    """The failure of any section in a test, given that it survived what was ``shown``."""
    higher = np.flatnonzero(applied > shown)
    if not higher.size:
        return result_of(0.0, 0.0, 0)
    problem = states.problem(shown, applied)
    evidence = series.evidence(problem, cov / 3, random.fold(key, 0))
    fails = (~(evidence.components > 0)).any(axis=0)
    share, error = evidence.mean(fails)
    if share > _COMMON and error < 2 * cov * share:
        return result_of(share, error, evidence.evaluations)
    found = series.failures(problem, cov, random.fold(key, 1), components=higher.tolist())
    return _conditional(found, evidence, fails, union=True)


def _conditional(
    found: list[Sampled], evidence: Sampled, fails: Array, union: bool = False
) -> Result:
    """From the samples of the failures, or those of the evidence if these tell more."""
    log_joint, error = series.union(found) if union else found[0][:2]
    cost = sum(each.evaluations for each in found) + union * evidence.evaluations
    own = all(each.mixture is not None for each in found)
    message = MESSAGE if own else "importance sampling of each section, or the automatic method"
    if log_joint == -np.inf:
        return only_a_bound([each.bound for each in found], cost)
    pf = float(np.exp(log_joint - evidence.log_probability))
    error, direct = pf * np.hypot(error, evidence.error), evidence.mean(fails)
    if pf >= 1 or (direct[0] > _COMMON and direct[1] < error):
        pf, error = direct
    return result_of(pf, error, cost, message)


def only_a_bound(bounds: Sequence[float], evaluations: int) -> Result:
    """Of any of some events, each of which was sought on its own and not found."""
    bound, message = min(float(sum(bounds)), 1.0), "no failure was found, so there is only a bound"
    interval = {"pf_interval": (0.0, bound), "beta_interval": (_beta(bound), np.inf)}
    return Result(np.nan, np.nan, Status.NO_FAILURE, evaluations, "is", message, **interval)  # type: ignore[arg-type]


def result_of(pf: float, error: float, evaluations: int, message: str = MESSAGE) -> Result:
    """``error`` is the standard error of ``pf``."""
    pf = 1.0 if pf > 1 - 1e-12 else float(pf)
    low = high = pf
    if 0 < pf < 1:
        half = 1.96 * error / (pf * (1 - pf))
        low, high = probability_of(np.log(pf / (1 - pf)) + np.array([-half, half])).tolist()
    return Result(
        beta=_beta(pf),
        pf=pf,
        status=Status.OK,
        evaluations=int(evaluations),
        method="is",
        message=message,
        cov=float(error / pf) if pf else 0.0,
        pf_interval=(low, high),
        beta_interval=(_beta(high), _beta(low)),
    )


def _beta(pf: float) -> float:
    with np.errstate(divide="ignore"):
        return float(beta_of(np.log(pf) - np.log1p(-pf)))
