"""A sampled analysis from end to end: options, run, result, and what to say if it fails."""

import contextlib
import dataclasses
import numbers
from typing import Any

import numpy as np

from jaxrel.errors import InputError, ReliabilityError, suggestion
from jaxrel.methods import precision
from jaxrel.methods.automatic import automatic
from jaxrel.methods.design_points import design_points
from jaxrel.methods.devices import light_algebra
from jaxrel.methods.problem import Problem, describe, values_at
from jaxrel.methods.result import Result, Status, finish, warn
from jaxrel.methods.sampling import random, series, strategies, summary
from jaxrel.methods.sampling.chains import WIDE, explore
from jaxrel.methods.sampling.components import component_odds
from jaxrel.methods.sampling.derivatives import with_derivatives
from jaxrel.methods.sampling.estimate import Goal
from jaxrel.methods.sampling.events import EITHER, Events, survey, unscaled
from jaxrel.methods.sampling.summary import Run
from jaxrel.methods.sampling.tally import UNDEFINED
from jaxrel.probability.arrays import Array, frozen, is_traced

MAX_SAMPLES = 10**12
_COMPONENT_COV = 0.03
_MOST_REFINED = 32
_MOST_SEARCHED = 200
"""With more variables, or twice as many components, no design point is sought."""


def read_goal(method: str, cov: Any, samples: Any, sampling: Any) -> Goal:
    """Check the options of a sampler."""
    if samples is not None:
        is_number = isinstance(samples, numbers.Real) and not isinstance(samples, bool)
        if not (is_number and 2 <= samples <= MAX_SAMPLES and samples == int(samples)):
            raise InputError(
                f"samples must be a whole number from 2 to {MAX_SAMPLES:.0e}, not {samples!r:.40}."
            )
        samples = int(samples)
    if cov is None:
        cov = 0.01 if samples is None else None
    elif not isinstance(cov, numbers.Real) or not 0 < float(cov) < 1:
        raise InputError(f"cov must be a fraction between 0 and 1, such as 0.01, not {cov!r:.40}.")
    sampling = "random" if sampling is None else sampling
    if sampling not in random.SAMPLINGS:
        raise InputError(
            f"There is no sampling {sampling!r:.40}. {suggestion(str(sampling), random.SAMPLINGS)}"
        )
    if sampling != "random" and method in ("subset", "line"):
        raise InputError(
            f"The method '{method}' cannot use sampling '{sampling}'. Leave it out, or choose "
            "mc, is or ce."
        )
    return Goal(cov, samples, sampling)


def analyse(problem: Problem, method: str, goal: Goal, key: random.Key) -> tuple[Result, Run]:
    """The result of a sampling method or of ``auto``, and the run behind it."""
    differentiable = is_traced(problem)
    goal = goal._replace(keep=goal.keep or differentiable)
    events, points = unscaled(frozen(problem)), None
    direct = not is_traced(events, key)
    with light_algebra():
        if method == "auto":
            is_small = max(problem.dimension, problem.component_count / 2) <= _MOST_SEARCHED
            if direct and not problem.evidence and is_small:
                points = design_points(events.problem)
            run = automatic(events, goal, key, points)
            run = run._replace(search=run.search + (0 if points is None else points.evaluations))
        else:
            run = strategies.STRATEGIES[method](events, goal, key)
        thorough = method == "auto" and direct and run.status == Status.OK
        components = component_odds(run) if problem.component_count > 1 else None
        if components is not None and thorough and goal.cov is not None:
            run = _refine(run, components, goal, random.fold(key, strategies.COMPONENTS))
        log_sides = run.estimate.log_sides
        if differentiable:
            own_key = random.fold(key, strategies.DERIVATIVES)
            known = run.events, run.estimate.kept, run.lead, own_key
            log_sides = with_derivatives(problem, log_sides.astype(float), known)
        result = summary.summarise(run, log_sides, components)
        if thorough and not differentiable:
            result = _with_design_point(result, run, points)
    if not direct:
        return finish(result, {}), run
    advice = {} if run.status == Status.OK else {Status(int(run.status)): _advice(run, key)}
    if advice and differentiable:
        result = summary.summarise(run, run.estimate.log_sides, components)
    result = finish(result, advice)
    _caution(run, goal)
    return result, run


def _refine(run: Run, components: tuple[Array, Array], goal: Goal, key: random.Key) -> Run:
    """Fill in, each by a run of its own, the components that the system's run saw too little of."""
    odds, errors = components
    target = max(goal.cov or 0, _COMPONENT_COV)
    poor = np.flatnonzero(~(errors < 2 * target))
    problem = run.events.problem
    is_cornered = problem.evidence and not any(item._is_measurement for item in problem.evidence)
    in_series = problem.rule.inputs == tuple(range(len(odds))) and problem.rule.count == 1
    if is_cornered and in_series and 3 < len(poor) <= _MOST_REFINED and not problem.is_external:
        with contextlib.suppress(ReliabilityError):
            found = series.failures(problem, target, key, components=poor.tolist())
            known = series.evidence(problem, target / 3, random.fold(key, len(odds) + 1))
            logs = np.array([each.log_probability for each in found]) - known.log_probability
            odds[poor] = np.where(logs > -np.inf, logs - np.log1p(-np.exp(logs)), np.nan)
            errors[poor] = np.hypot([each.error for each in found], known.error) / -np.expm1(logs)
            errors[np.isnan(odds)] = np.nan
            return run._replace(search=run.search + sum(x.evaluations for x in (*found, known)))
    for index in poor if len(poor) <= _MOST_REFINED else ():
        own_goal = Goal(target, goal.samples, goal.sampling)
        own = automatic(run.events.only(int(index)), own_goal, random.fold(key, index))
        if own.status == Status.OK:
            odds[index], errors[index] = -np.diff(own.estimate.log_sides)[0], own.estimate.error
        run = run._replace(search=run.search + own.evaluations)
    return run


def _with_design_point(result: Result, run: Run, points: Any) -> Result:
    """Add the most likely failure, where there is one that stands for all."""
    slope = summary.direction_of_safety(run)
    if not np.isfinite(slope).all():
        return result
    transform = run.events.problem.transform
    if points is not None and points.found[0] and points.beta[0] != 0:
        normal = -points.u[0] / points.beta[0]
        alone = not points.found[1:].any() or abs(points.beta[1]) > abs(points.beta[0]) + 1
        if alone and normal @ slope > 0.95 * np.linalg.norm(slope):
            return dataclasses.replace(
                result,
                alpha=transform.importance(normal, points.u[0]),
                design_point=values_at(transform, points.u[0].round(6)),
            )
    centre = summary.centre_of(run, run.lead)
    start = summary.centre_of(run, 1 - run.lead) if run.events.problem.evidence else 0 * centre
    if (u := _entry(run.events, run.lead, start, centre)) is None:
        return result
    return dataclasses.replace(result, design_point=values_at(transform, u))


def _entry(events: Events, side: Array, start: Array, end: Array) -> Array | None:
    """Where a straight line first enters a side, if it does."""
    count = 32 if events.problem.is_external else 2048
    u = start[:, None] + (end - start)[:, None] * np.linspace(0, 1, count)
    within = events.margin(u, side) <= 0
    return u[:, np.argmax(within)] if within.any() else None


def _caution(run: Run, goal: Goal) -> None:
    estimate = run.estimate
    if undefined := int(estimate.tally.hits[UNDEFINED]):
        warn(
            f"The limit state or the evidence was NaN at {undefined:,} samples. They count as "
            f"failures, and make up {estimate.undefined:.2g} of the result."
        )
    if np.isinf(estimate.log_sides[1]):
        warn("Every sample failed. Check the sign: a limit state is positive where it is safe.")
    elif goal.cov is not None and estimate.cov > goal.cov:
        warn(
            f"Sampling stopped at its cap with a CoV of {estimate.cov:.2%}, short of the "
            f"{goal.cov:.2%} asked for. The interval holds. Raise samples to narrow it."
        )


def _advice(run: Run, key: random.Key) -> str:
    """Why a run cannot be trusted, and what to try."""
    tally = run.estimate.tally
    other = "Use the automatic method, or more samples."
    match run.status:
        case Status.NOT_A_NUMBER:
            return (
                f"The limit state or the evidence is NaN at {int(tally.hits[UNDEFINED]):,} of "
                f"{int(tally.evaluations):,} samples, enough to matter. Look for the root or "
                "logarithm of a negative number, or a parameter out of range, and truncate that "
                "variable or make it lognormal."
            )
        case Status.NO_FAILURE:
            count = int(run.crude_hits[:2].sum())
            far = " or by a search far into the tails" if run.search else ""
            return (
                f"No failure was found in {count:,} crude samples{far}, so pf is below "
                f"{-np.expm1(np.log(0.025) / count):.2g} (95 %), and there is no beta to give. "
                + ("The limit state may be unable to fail." if run.search else other)
            )
        case Status.NOT_CONVERGED:
            return "No design point was found to sample around. Leave check=False out."
        case Status.PRECISION:
            return precision.ADVICE
        case Status.IMPOSSIBLE_EVIDENCE:
            return blame(run.events, key)
        case Status.DISAGREEMENT:
            return (
                f"The estimate by {run.message} and independent pilot runs disagree: one of them "
                "misses a failure region. If this was not the automatic method, use that. "
                "Otherwise split the limit state into a system of simpler ones."
            )
    return (
        f"The estimate by {run.message} rests on too few samples for its error to be known. {other}"
    )


def blame(events: Events, key: random.Key) -> str:
    """Name the first piece of evidence that cannot hold."""
    events, evidence = survey(events, key).events, events.problem.evidence
    order = np.arange(len(evidence))
    chains = 64 if events.problem.is_external else 512

    def possible(heeded: Array) -> bool:
        arguments = events.heeding(heeded), np.int32(EITHER)
        runs = (explore(*arguments, w, 1, key, chains=chains) for w in (1.0, WIDE))
        return any(run.log_probability > -np.inf for run in runs)

    fix = "Check its sign, its numbers and their units, or widen the variables that it uses."
    for index, item in enumerate(evidence):
        if not possible(order == index):
            return f"The {describe(item, index)} is impossible under this model. {fix}"
    for index, item in enumerate(evidence[1:], 1):
        if not possible(order <= index):
            others = " and ".join(
                describe(*pair) for pair in zip(evidence, range(index), strict=False)
            )
            return f"The {describe(item, index)} is impossible with {others}. {fix}"
    return "No sample agreed with the evidence: it is too unlikely. Use the automatic method."
