"""From sums to probabilities with errors, and sampling until the error is small enough."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.methods import progress
from jaxrel.methods.devices import worth_compiling
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.events import EITHER, FAILURE, SAFETY, Events
from jaxrel.methods.sampling.tally import (
    COUNT,
    UNDEFINED,
    WEIGHT,
    Sampler,
    Tally,
    add_up,
    merge,
    merge_kept,
)
from jaxrel.probability.arrays import Array, float_type, is_traced, namespace

FEWEST_UNITS = 32
"""An error is never judged from fewer independent units, if the budget allows."""
_ROUND = 2**28
"""Random numbers between two chances to report progress or to be interrupted."""


class Plan(NamedTuple):
    """A sampler, and how to read and to pace what it draws."""

    sampler: Sampler
    log_scale: Array = np.zeros(2)
    """A guess at the logarithm of each side's probability, which keeps squares in range."""
    lead: Array = np.int32(EITHER)
    """Without evidence: the side that is estimated, or EITHER for the smaller one."""
    cost: Array = 1
    """Evaluations of the limit state for each sample."""
    fewest: Array = 1
    """The fewest evaluations after which a small error can be believed."""
    most: int = 10**8
    """The default cap on evaluations."""


class Goal(NamedTuple):
    """When to stop: at ``cov`` if there is one, and at ``samples`` evaluations at the latest."""

    cov: Array | None
    samples: int | None
    sampling: str = "random"
    keep: bool = False
    """Whether to keep points, from which derivatives can be taken."""


class Estimate(NamedTuple):
    log_sides: Array
    """The logarithms of A and B."""
    side_errors: Array
    """Their standard errors."""
    error: Array
    """The standard error of the log-odds, ``log(A / B)``."""
    undefined: Array
    """The probability of NaN, over that of the smaller side."""
    tally: Tally
    kept: Any = None
    """A `Kept`, if the goal asked for one."""

    @property
    def cov(self) -> Array:
        """Of the smaller of pf and 1 - pf. Infinite while a side has not been seen."""
        xp = namespace(self.error)
        with np.errstate(all="ignore"):
            gap = abs(self.log_sides[FAILURE] - self.log_sides[SAFETY])
            return xp.where(xp.isfinite(gap + self.error), self.error / (1 + xp.exp(-gap)), np.inf)


def covariance(tally: Tally) -> tuple[Array, Array]:
    """The mean of each summed quantity per sample, and the covariance of these means."""
    xp = namespace(tally)
    mean = tally.sums / tally.sums[COUNT]
    centre = np.eye(5) - xp.outer(mean, np.eye(5)[COUNT])
    scatter = xp.matmul(centre, xp.matmul(tally.products, centre.T))
    return mean, scatter / tally.sums[COUNT] ** 2 * tally.units / (tally.units - 1)


def read(tally: Tally, plan: Plan, has_evidence: bool) -> Estimate:
    xp = namespace(tally, plan)
    with np.errstate(all="ignore"):
        mean, scatter = covariance(tally)
        if plan.sampler.is_normalised:
            # The weights are known to average one, which makes them a control variate.
            slope = xp.where(
                scatter[WEIGHT, WEIGHT] > 0, scatter[WEIGHT] / scatter[WEIGHT, WEIGHT], 0
            )
            slope = xp.where(tally.units >= FEWEST_UNITS, slope, 0)
            mean = mean - slope * (mean[WEIGHT] - 1)
            scatter = scatter - xp.outer(slope, scatter[WEIGHT])
        log_sides = xp.log(mean[:2]) + plan.log_scale
        relative = scatter[:2, :2] / xp.outer(mean[:2], mean[:2])
        errors = xp.sqrt(xp.maximum(xp.diagonal(relative), 0))
        error = xp.sqrt(xp.maximum(relative[0, 0] + relative[1, 1] - 2 * relative[0, 1], 0))
        if not has_evidence:
            smaller = xp.where(log_sides[SAFETY] < log_sides[FAILURE], SAFETY, FAILURE)
            lead = xp.where(plan.lead == EITHER, smaller, plan.lead)
            rest = xp.maximum(-xp.expm1(log_sides[lead]), 0)
            error = errors[lead] / rest
            is_lead = np.arange(2) == lead
            errors = xp.where(is_lead, errors, error * (1 - rest))
            log_sides = xp.where(
                is_lead, log_sides, xp.log1p(-xp.minimum(xp.exp(log_sides[lead]), 1))
            )
        undefined = tally.sums[UNDEFINED] / tally.sums[COUNT]
        share = undefined * xp.exp(plan.log_scale.min() - log_sides.min())
    floor = plan.sampler.error_floor
    error, errors = xp.hypot(error, floor), xp.hypot(errors, floor)
    return Estimate(log_sides, errors, error, xp.where(undefined > 0, share, 0), tally)


def sample(events: Events, plan: Plan, goal: Goal, key: random.Key) -> Estimate:
    """Draw chunks in rounds until the goal is met."""
    xp = namespace(events, plan, goal.cov, key)
    size, has_evidence = plan.sampler.size, bool(events.problem.evidence)
    cap = float(goal.samples or plan.most)
    # Whole numbers stay exact where they are known, whatever the precision.
    exact = namespace(plan.cost)
    samples = exact.maximum(cap // plan.cost, 1 if plan.sampler.independent else 2)
    limit = exact.minimum(exact.ceil(samples / size), 2**31 - 2**20)
    last_size = exact.minimum(samples - (limit - 1) * size, size)
    longest = xp.maximum(
        _ROUND // (events.problem.dimension * size * plan.cost * 1.0), FEWEST_UNITS
    )
    if events.problem.is_external:
        longest = 1
    fewest = xp.maximum(plan.fewest / (size * plan.cost), 2 if plan.sampler.independent else 0)
    fewest = xp.maximum(fewest, FEWEST_UNITS / (size if plan.sampler.independent else 1))

    def wanted(tally: Tally, done: Array) -> Array:
        """How many chunks it will take in all, by what has been seen."""
        if goal.cov is None:
            return limit
        estimate = read(tally, plan, has_evidence)
        need = done * (estimate.cov / goal.cov) ** 2
        need = xp.where(need <= done, done, 1.02 * need + 1)
        # With one side unseen after a tenth of the default cap, going on is hopeless.
        unseen = xp.isinf(estimate.log_sides).any() & (goal.samples is None) & (10 * done >= limit)
        hopeless = unseen | (estimate.undefined > 0.5) & (tally.hits[UNDEFINED] > 100)
        return xp.ceil(xp.where(hopeless, done, xp.minimum(xp.maximum(need, fewest), limit)))

    def draw(done: Array, stop: Array, planned: Array) -> Any:
        span = xp.stack([done, stop, xp.where(stop == limit, last_size, size)]).astype(np.int32)
        numbers = planned * size * plan.cost * max(events.problem.dimension, 8)
        compiled = xp is jnp or worth_compiling(numbers * plan.sampler.eagerness)
        compiled &= xp is jnp or (plan.sampler.can_compile and not events.problem.is_external)
        return add_up(events, plan.sampler, key, span, plan.log_scale, goal.keep, compiled)

    def one_round(state: tuple[Any, ...]) -> tuple[Any, ...]:
        tally, kept, done, total = state
        stop = xp.minimum(total, done + longest)
        if goal.cov is not None:
            stop = xp.minimum(stop, xp.maximum(8 * done, xp.ceil(fewest)))
        new, new_kept = draw(done, stop, stop if tally is None and goal.cov else total)
        tally = new if tally is None else merge(tally, new)
        kept = new_kept if kept is None else merge_kept(kept, new_kept)
        return tally, kept, stop, xp.asarray(wanted(tally, stop), stop.dtype)

    state: Any = (None, None, xp.asarray(0.0, float), xp.asarray(limit, float))
    if is_traced(events, plan, goal, key):
        blank = jax.eval_shape(draw, *[state[2]] * 3)
        state = (*jax.tree.map(lambda x: jnp.zeros(x.shape, float_type()), blank), *state[2:])
        state = lax.while_loop(lambda state: state[2] < state[3], one_round, state)
    else:
        while state[2] < state[3]:
            state = one_round(state)
            progress.report(*(int(chunks * size * plan.cost) for chunks in state[2:]))
    return read(state[0], plan, has_evidence)._replace(kept=state[1])
