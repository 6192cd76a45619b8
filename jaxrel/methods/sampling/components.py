"""Each component's probability: from the system's samples, or else from a run of its own."""

import contextlib

import numpy as np

from jaxrel.errors import ReliabilityError
from jaxrel.methods.automatic import automatic
from jaxrel.methods.problem import Problem
from jaxrel.methods.result import Status
from jaxrel.methods.sampling import random, series
from jaxrel.methods.sampling.estimate import Goal, covariance
from jaxrel.methods.sampling.events import FAILURE
from jaxrel.methods.sampling.mixture import Crude, Weighted
from jaxrel.methods.sampling.summary import Run
from jaxrel.methods.sampling.tally import COUNT
from jaxrel.probability.arrays import Array, namespace

_COMPONENT_COV = 0.03
_MOST_REFINED = 32


def component_odds(run: Run) -> tuple[Array, Array]:
    """Each component's log-odds and their error. NaN where the samples do not show them."""
    xp = namespace(run.estimate)
    log_p, variance = _log_probabilities(run)
    rest = -xp.expm1(xp.minimum(log_p, 0))
    error = xp.sqrt(xp.maximum(variance, 0)) / rest
    trusted = _is_seen_whole(run, log_p, error)
    return xp.where(trusted, log_p - xp.log(rest), np.nan), xp.where(trusted, error, np.nan)


def _log_probabilities(run: Run) -> tuple[Array, Array]:
    """With their variances. Given evidence each is a ratio, whose two parts are correlated."""
    tally = run.estimate.tally
    xp = namespace(tally)
    total, square, *crossed = tally.components
    count, correction = tally.sums[COUNT], tally.units / (tally.units - 1)
    own, count_square = total / count, tally.products[COUNT, COUNT]
    variance = correction * (square - 2 * own * crossed[2] + own**2 * count_square) / total**2
    log_p = xp.log(own) + run.plan.log_scale[FAILURE]
    if not run.events.problem.evidence:
        return log_p, variance
    mean, scatter = covariance(tally)
    log_evidence = xp.logaddexp(*run.estimate.log_sides)
    shares = xp.exp(run.plan.log_scale - log_evidence)
    joint = xp.stack(crossed[:2]) - mean[:2, None] * crossed[2]
    joint -= xp.outer(tally.products[:2, COUNT] - mean[:2] * count_square, own)
    shared = correction * (shares @ joint) / (total * count)
    variance += shares @ scatter[:2, :2] @ shares - 2 * shared
    return log_p - xp.log(shares @ mean[:2]) - log_evidence, variance


def _is_seen_whole(run: Run, log_p: Array, error: Array) -> Array:
    """A sampler that aims at the system's failure may see only a corner of a component's."""
    problem, sampler = run.events.problem, run.plan.sampler
    if isinstance(sampler, Crude):
        return error < 0.3
    both_sides = isinstance(sampler, Weighted) or bool(problem.evidence)
    if _all_in_series(problem):
        return (error < 0.3) & (both_sides | (run.lead == FAILURE))
    return both_sides & (error < 0.03) & (log_p > np.log(1e-3))


def _all_in_series(problem: Problem) -> bool:
    rule = problem.rule
    return rule.count == 1 and set(rule.inputs) == set(range(problem.component_count))


def refine(run: Run, components: tuple[Array, Array], goal: Goal, key: random.Key) -> Run:
    """Fill in the odds and errors that the system's run saw too little of, and count the cost."""
    odds, errors = components
    target = max(goal.cov or 0, _COMPONENT_COV)
    poor = np.flatnonzero(~(errors < 2 * target))
    if len(poor) > _MOST_REFINED:
        return run
    if len(poor) > 3 and _suits_planes(problem := run.events.problem):
        with contextlib.suppress(ReliabilityError):
            odds[poor], errors[poor], cost = _within_planes(problem, poor, target, key)
            return run._replace(search=run.search + cost)
    own_goal = Goal(target, goal.samples, goal.sampling)
    for index in poor:
        own = automatic(run.events.only(int(index)), own_goal, random.fold(key, index))
        if own.status == Status.OK:
            odds[index], errors[index] = -np.diff(own.estimate.log_sides)[0], own.estimate.error
        run = run._replace(search=run.search + own.evaluations)
    return run


def _suits_planes(problem: Problem) -> bool:
    is_cornered = problem.evidence and not any(item._is_measurement for item in problem.evidence)
    return bool(is_cornered) and _all_in_series(problem) and not problem.is_external


def _within_planes(
    problem: Problem, chosen: Array, cov: float, key: random.Key
) -> tuple[Array, Array, int]:
    """Log-odds, errors and evaluations. The components share one estimate of the evidence."""
    found = series.failures(problem, cov, key, components=chosen.tolist())
    known = series.evidence(problem, cov / 3, random.fold(key, problem.component_count + 1))
    logs = np.array([each.log_probability for each in found]) - known.log_probability
    odds = np.where(logs > -np.inf, logs - np.log1p(-np.exp(logs)), np.nan)
    errors = np.hypot([each.error for each in found], known.error) / -np.expm1(logs)
    cost = sum(each.evaluations for each in (*found, known))
    return odds, np.where(np.isnan(odds), np.nan, errors), cost
