"""P(failure | evidence), as the quotient of two events' probabilities.

One event is the evidence, and the other the evidence together with the rarer side of the limit
state. For each, the automatic method aims, estimates on lines, checks, and falls back on the
general sampler if the check fails. A named method takes some of those steps only.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxrel.methods.devices import branch, choose, in_chunks, kernel, repeat_while, scan
from jaxrel.methods.problem import Problem
from jaxrel.methods.sampling import crude, derivatives, importance, lines, random
from jaxrel.methods.sampling.aim import MOST_COMPONENTS, Aim, aim, no_aim
from jaxrel.methods.sampling.derivatives import Boundary
from jaxrel.methods.sampling.estimate import MOST_LIKELY, Estimate, Goal, certain
from jaxrel.methods.sampling.event import EITHER, Event
from jaxrel.methods.sampling.general import general
from jaxrel.probability.arrays import float_type, is_traced

UNCHECKED = "unchecked is"
_EVIDENCE_COV, _EVIDENCE_SAMPLES = 0.4, 0.25
"""The shares of the goal that go to the evidence."""
_LINES, _GENERAL = range(2)


class Outcome(NamedTuple):
    """What has been found of one event."""

    side: Int[Array, ""]
    estimate: Estimate
    aimed: Aim | None
    by_mode: Float[Array, "n"] | None
    """What each mode's lines add up to."""


class Conditional(NamedTuple):
    """The probability of one side of the limit state, given the evidence."""

    side: Int[Array, ""]
    rare: Estimate
    evidence: Estimate
    error: Float[Array, ""]
    """The relative standard error of the quotient."""
    mode: Float[Array, "dim"]
    normal: Float[Array, "dim"]
    """The most likely point of that side, and the way into it there. NaN if none was found."""
    is_alone: Bool[Array, ""]
    """Whether no other such point comes near it."""
    is_lost: Bool[Array, ""]
    """Whether a method that needs such points has none."""


def _has_lines(problem: Problem, goal: Goal, method: str) -> bool:
    """A measurement makes the event a thin shell, which a line enters and leaves by one limit."""
    return (
        method in ("auto", "line")
        and not (goal.keep or problem.has_measurement)
        and problem.component_count <= MOST_COMPONENTS
        and (method == "line" or goal.sampling in (None, "sobol"))
        and goal.largest_chunk >= (lines.SCRAMBLES if method == "auto" else 1)
    )


def _blank(problem: Problem, goal: Goal, method: str) -> Outcome:
    aimed = no_aim(problem) if method in ("auto", "line", "is", UNCHECKED) else None
    by_mode = None if aimed is None else np.zeros(len(aimed.found), float_type())
    return Outcome(EITHER, certain(problem, goal.keep), aimed, by_mode)


def _probability(
    event: Event, goal: Goal, key: random.Key, method: str, has_lines: bool
) -> Outcome:
    problem = event.problem
    _, estimate, aimed, by_mode = _blank(problem, goal, method)
    is_due: ArrayLike = event.side >= 0
    if aimed is not None:
        aimed = aim(event)
    if method == UNCHECKED:
        estimate, is_due = importance.unchecked(event, aimed, goal, key), False
    elif has_lines:
        own, by_mode, holds, is_suspect = lines.along_lines(
            event, aimed, goal, random.fold(key, _LINES)
        )
        refuted = estimate.changed(error=np.inf, evaluations=own.evaluations)
        estimate = choose(holds, own._replace(points=estimate.points), refuted)
        is_due = ~holds | is_suspect | (not problem.is_plain)
    if aimed is not None:
        estimate = estimate.changed(evaluations=estimate.evaluations + aimed.evaluations)
    if method != UNCHECKED:
        fall_back = functools.partial(_fall_back, method="auto" if method == "line" else method)
        arguments = is_due, event, aimed, estimate, goal, random.fold(key, _GENERAL)
        estimate = (in_chunks(fall_back) if is_traced(arguments) else fall_back)(*arguments)
    return Outcome(event.side, estimate, aimed, by_mode)


def _fall_back(
    is_due: Array, event: Event, aimed: Aim, first: Estimate, goal: Goal, key: Array, method: str
) -> Estimate:
    """In a batch this runs case by case, so that only the cases that need it pay for it."""
    return branch(is_due, lambda: general(event, aimed, first, goal, key, method), lambda: first)


class _Jobs(NamedTuple):
    """The evidence is job 0, and the side that seems rarer job 1. Job 2 is the other side."""

    number: Int[Array, ""]
    evidence: Outcome
    rare: Outcome
    is_due: Bool[Array, ""]


@kernel(quick=True)
def _next_job(
    event: Event, number: Array, known: Estimate, last: Array, goal: Goal
) -> tuple[Array, Goal]:
    """Its side and its goal, from what is ``known`` of the evidence and the ``last`` side."""
    is_first = number == 0
    # The side on which the evidence's centre lies is likely the common one.
    fails = ~(event.margins(known.centre[:, None])[0][0] > 0)
    side = jnp.where(number == 1, fails, 1 - last)
    cov, samples = goal.cov, goal.samples
    if cov is not None:
        cov *= jnp.where(is_first, _EVIDENCE_COV, 1)
    if samples is not None and event.problem.evidence:
        own = jnp.ceil(_EVIDENCE_SAMPLES * samples)
        samples = jnp.where(is_first, own, samples - own)
    log_base = jnp.where(is_first, np.inf, known.log_probability)
    goal = dataclasses.replace(
        goal, cov=cov, samples=samples, log_base=log_base, base_error=known.error
    )
    return jnp.where(is_first, EITHER, side).astype(np.int32), goal


def _quotient(
    event: Event, goal: Goal, key: random.Key, is_due: Array, method: str, has_lines: bool
) -> tuple[Outcome, Outcome]:
    """The jobs are one loop, so that under ``jit`` the samplers are compiled once."""

    def advance(jobs: _Jobs) -> _Jobs:
        is_first, known = jobs.number == 0, jobs.evidence.estimate
        side, own_goal = _next_job(
            event, jobs.number, known._replace(points=None), jobs.rare.side, goal
        )
        new = _probability(event.on(side), own_goal, random.fold(key, side), method, has_lines)
        evaluations = new.estimate.evaluations + jobs.rare.estimate.evaluations
        new = new._replace(estimate=new.estimate.changed(evaluations=evaluations))
        is_common = new.estimate.log_probability - known.log_probability > np.log(MOST_LIKELY)
        is_due = choose(
            is_first, new.estimate.log_probability > -np.inf, is_common & (jobs.number == 1)
        )
        return _Jobs(
            jobs.number + 1, *choose(is_first, (new, jobs.rare), (jobs.evidence, new)), is_due
        )

    blank = _blank(event.problem, goal, method)
    start = _Jobs(np.int32(0 if event.problem.evidence else 1), blank, blank, is_due)
    end = repeat_while(lambda jobs: jobs.is_due, advance, start)
    return end.rare, end.evidence


def conditional(
    event: Event, goal: Goal, key: random.Key, is_due: ArrayLike, method: str, derive: bool
) -> tuple[Conditional, Boundary | None]:
    """With ``derive``, also the boundaries of the rare event and of any evidence, stacked.

    Unless it ``is_due``, nothing is sampled, and the result means nothing.
    """
    problem, own_goal = event.problem, goal.keeping(goal.keep or derive)
    if method == "mc":
        side, rare, evidence, error = crude.count(event, own_goal, key)
        outcomes = Outcome(side, rare, None, None), Outcome(EITHER, evidence, None, None)
    else:
        outcomes = _quotient(
            event, own_goal, key, is_due, method, _has_lines(problem, goal, method)
        )
        error = (outcomes[0].estimate.error ** 2 + outcomes[1].estimate.error ** 2) ** 0.5

    def bound(key: random.Key, own: Outcome) -> tuple[random.Key, Boundary]:
        own_key = random.fold(random.fold(key, own.side), _LINES)
        return key, derivatives.boundary(event.on(own.side), *own[1:], own_key)

    boundaries = None
    if derive:
        stack = jnp.stack if is_traced(outcomes) else np.stack
        stacked = jax.tree.map(lambda *x: stack(x), *outcomes[: 2 if problem.evidence else 1])
        boundaries = scan(bound, key, stacked)[1]
    rare, evidence = (
        x.estimate if goal.keep else x.estimate._replace(points=None) for x in outcomes
    )
    aimed = outcomes[0].aimed or no_aim(problem)
    is_lost = np.False_
    if method == UNCHECKED:
        is_lost = ~aimed.found[0] | (~outcomes[1].aimed.found[0] & bool(problem.evidence))
    (first, second), known = aimed.modes.u[:2], choose(aimed.found[0], 1.0, np.nan)
    is_alone = ~aimed.found[1] | ((second**2).sum() ** 0.5 > (first**2).sum() ** 0.5 + 1)
    modes = known * first, known * aimed.modes.normal[0], is_alone & aimed.is_complete
    return Conditional(outcomes[0].side, rare, evidence, error, *modes, is_lost), boundaries
