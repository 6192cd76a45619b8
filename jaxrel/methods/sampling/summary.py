"""From an estimate of the two sides to the result that a user sees."""

import statistics
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxrel.methods import precision
from jaxrel.methods.result import Result, Status, first_status
from jaxrel.methods.sampling.derivatives import not_differentiable
from jaxrel.methods.sampling.estimate import FEWEST_UNITS, Estimate, Plan
from jaxrel.methods.sampling.events import FAILURE, SAFETY, Events
from jaxrel.methods.sampling.mixture import Crude
from jaxrel.methods.sampling.tally import UNDEFINED
from jaxrel.probability import standard_normal
from jaxrel.probability.arrays import Array, is_traced, namespace
from jaxrel.probability.distributions.parameters import run_compiled

_UNSEEN = -np.log(0.025)
"""With no hit in n samples, the two-sided 95 % bound is this over n."""
_LARGEST_COV = 0.5
_LARGEST_HEAVY_COV = 0.09


class Run(NamedTuple):
    """A finished piece of sampling."""

    method: str
    message: str
    events: Events
    plan: Plan
    estimate: Estimate
    crude_hits: Array
    """Failures and safe points among crude samples, to bound a side that was never seen."""
    search: Array = 0
    """Evaluations besides those of the estimate."""
    disagrees: Array = False
    details: Mapping[str, Any] = {}
    lost: Array = False
    """Whether a design point that the sampler needs was not found."""

    @property
    def evaluations(self) -> Array:
        return self.search + self.estimate.tally.evaluations

    @property
    def lead(self) -> Array:
        """The rarer side."""
        failure, safety = self.estimate.log_sides
        return namespace(failure).asarray(safety < failure, np.int32)

    @property
    def status(self) -> Array:
        xp = namespace(self.estimate)
        estimate, seen = self.estimate, self.estimate.log_sides > -np.inf
        tolerated = xp.clip(estimate.cov / 2, 1e-3, 0.05)
        all_fail = ~seen[SAFETY] & (self.crude_hits[SAFETY] == 0)
        # With a heavy tail, a wide error is likely to be wider still.
        is_heavy = estimate.cov**2 * estimate.tally.units > self.plan.sampler.usual_variance
        unstable = (
            xp.isinf(estimate.cov)
            if isinstance(self.plan.sampler, Crude)
            else estimate.cov > xp.where(is_heavy, _LARGEST_HEAVY_COV, _LARGEST_COV)
        )
        unstable = xp.where(all_fail, self.crude_hits[FAILURE] < FEWEST_UNITS, unstable)
        depth = abs(2 * estimate.log_sides.min()) ** 0.5
        return first_status(
            (precision.is_unresolved(self.events.problem, depth), Status.PRECISION),
            (self.lost, Status.NOT_CONVERGED),
            (~(estimate.undefined <= tolerated), Status.NOT_A_NUMBER),
            (xp.isnan(estimate.log_sides).any(), Status.UNSTABLE),
            (self.disagrees, Status.DISAGREEMENT),
            (~seen.any(), Status.IMPOSSIBLE_EVIDENCE),
            (~seen[FAILURE] & (self.crude_hits[FAILURE] == 0), Status.NO_FAILURE),
            (unstable, Status.UNSTABLE),
        )


def probability_of(log_odds: Array) -> Array:
    xp = namespace(log_odds)
    return xp.exp(-xp.logaddexp(0, -log_odds))


def beta_of(log_odds: Array) -> Array:
    """From the smaller of the two probabilities, so that neither tail is lost."""
    if is_traced(log_odds):
        u = standard_normal.ppf_of_log(
            -jnp.logaddexp(0, jnp.where(log_odds > 0, log_odds, -log_odds))
        )
        return jnp.where(log_odds > 0, u, -u)

    def scalar(value: float) -> float:
        if not abs(value) < np.inf:
            return -value
        if (tail := probability_of(-abs(value))) > 1e-300:
            distance = -statistics.NormalDist().inv_cdf(tail)
        else:
            distance = -float(run_compiled(standard_normal.ppf_of_log, -abs(value)))
        return distance if value < 0 else -distance

    return np.vectorize(scalar, otypes=[float])(log_odds)


def student_quantile(dof: Array) -> Array:
    """At 97.5 %, by Abramowitz and Stegun 26.7.5. Good to 1 % from two degrees on."""
    inverse = 1 / dof
    return 1.959964 + inverse * (
        2.3723 + inverse * (2.8225 + inverse * (2.5558 + inverse * 2.9956))
    )


def _interval(run: Run, log_odds: Array) -> Array:
    """Of the log-odds."""
    xp = namespace(run.estimate, log_odds)
    half = run.estimate.error * student_quantile(run.estimate.tally.units - 1)
    edge = xp.log(xp.expm1(_UNSEEN / (run.crude_hits[FAILURE] + run.crude_hits[SAFETY])))
    low = xp.where(
        log_odds == np.inf, -edge, xp.where(xp.isinf(log_odds), -np.inf, log_odds - half)
    )
    high = xp.where(
        log_odds == -np.inf, edge, xp.where(xp.isinf(log_odds), np.inf, log_odds + half)
    )
    return xp.stack([low, high])


def centre_of(run: Run, side: Array) -> Array:
    """The mean of ``u`` over one side."""
    return run.estimate.tally.moments[side] / run.estimate.tally.sums[side]


def direction_of_safety(run: Run) -> Array:
    """The shift of ``u`` that lowers the odds of failure fastest. NaN if none stands out."""
    xp = namespace(run.estimate)
    if run.events.problem.evidence:
        slope = centre_of(run, SAFETY) - centre_of(run, FAILURE)
    else:
        slope = centre_of(run, run.lead) * (2 * run.lead - 1)
    slope = slope[: run.events.problem.transform.dimension]
    # With failure on all sides the mean is mere noise, which must not pass for a direction.
    tally, sampler = run.estimate.tally, run.plan.sampler
    noise = xp.maximum(run.estimate.cov**2, 1 / tally.hits[run.lead])
    if sampler.independent and sampler.size > 1:
        noise = xp.maximum(noise, tally.products[run.lead, run.lead] / tally.sums[run.lead] ** 2)
    spread = len(slope) - 2 * run.estimate.log_sides.min()
    return slope * xp.where(slope @ slope > xp.minimum(9 * noise, 0.5) * spread, 1, np.nan)


def summarise(run: Run, log_sides: Array, components: tuple[Array, Array] | None) -> Result:
    """The result of a run, not yet judged. ``log_sides`` is its own, with derivatives."""
    xp = namespace(run.estimate, log_sides)
    problem, tally = run.events.problem, run.estimate.tally
    log_odds = log_sides[FAILURE] - log_sides[SAFETY]
    interval = _interval(run, log_odds)
    pf_interval, beta_interval = probability_of(interval), beta_of(interval)
    origin = np.zeros(problem.transform.dimension)
    fixed = {
        "cov": xp.where(log_odds == np.inf, 0, run.estimate.error * probability_of(-log_odds)),
        "alpha": problem.transform.importance(direction_of_safety(run), origin),
    }
    if components is not None:
        odds, errors = components
        cov = errors * probability_of(-odds)
        fixed["components"] = problem.by_component(
            beta=beta_of(odds), pf=probability_of(odds), cov=cov
        )
    evidence = None
    if problem.evidence:
        has_density = any(item._is_measurement for item in problem.evidence)
        evidence = xp.minimum(xp.exp(log_sides).sum(), 1) * (np.nan if has_density else 1)
    count = np.int64 if xp is np else float
    return Result(
        beta=beta_of(log_odds),
        pf=probability_of(log_odds),
        status=run.status,
        evaluations=xp.asarray(run.evaluations, count),
        method=run.method,
        message=run.message,
        pf_interval=(pf_interval[0], pf_interval[1]),
        beta_interval=(beta_interval[1], beta_interval[0]),
        evidence_probability=evidence,
        details={
            "samples": xp.asarray(tally.evaluations, count),
            "nan_samples": xp.asarray(tally.hits[UNDEFINED], count),
            **run.details,
        },
        **not_differentiable(fixed, log_odds),
    )
