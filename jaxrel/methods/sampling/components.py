"""Each component's probability, from the samples that were drawn for the system."""

import numpy as np

from jaxrel.methods.sampling.estimate import covariance
from jaxrel.methods.sampling.events import FAILURE
from jaxrel.methods.sampling.mixture import Crude, Weighted
from jaxrel.methods.sampling.summary import Run
from jaxrel.methods.sampling.tally import COUNT
from jaxrel.probability.arrays import Array, namespace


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
    if problem.rule.count == 1 and set(problem.rule.inputs) == set(range(len(log_p))):
        return (error < 0.3) & (both_sides | (run.lead == FAILURE))
    return both_sides & (error < 0.03) & (log_p > np.log(1e-3))
