"""A sampled analysis from end to end: options, run and result."""

import dataclasses
import numbers
from typing import Any

import numpy as np

from jaxrel.errors import InputError, suggestion
from jaxrel.methods.automatic import automatic
from jaxrel.methods.design_points.centres import design_points
from jaxrel.methods.devices import light_algebra
from jaxrel.methods.problem import Problem, values_at
from jaxrel.methods.result import Result, Status, finish
from jaxrel.methods.sampling import random, strategies, summary
from jaxrel.methods.sampling.advice import caution, why_not
from jaxrel.methods.sampling.components import component_odds, refine
from jaxrel.methods.sampling.derivatives import with_derivatives
from jaxrel.methods.sampling.estimate import Goal
from jaxrel.methods.sampling.events import Events, unscaled
from jaxrel.methods.sampling.summary import Run
from jaxrel.probability.arrays import Array, frozen, is_traced

MAX_SAMPLES = 10**12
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
            run = refine(run, components, goal, random.fold(key, strategies.COMPONENTS))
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
    advice = {} if run.status == Status.OK else {Status(int(run.status)): why_not(run, key)}
    if advice and differentiable:
        result = summary.summarise(run, run.estimate.log_sides, components)
    result = finish(result, advice)
    caution(run, goal)
    return result, run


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
