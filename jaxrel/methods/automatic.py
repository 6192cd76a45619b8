"""The automatic method: look, choose, check, and work harder where the check fails."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxrel.methods.result import Status
from jaxrel.methods.sampling import histogram_fitting, pilots, planes, random, strategies
from jaxrel.methods.sampling.cross_entropy import TRIAL, sharpen
from jaxrel.methods.sampling.estimate import Goal
from jaxrel.methods.sampling.events import Events, Survey, survey
from jaxrel.methods.sampling.fitting import blend
from jaxrel.methods.sampling.footpoints import around_footpoints, axes_of_curvature
from jaxrel.methods.sampling.mixture import Proposal
from jaxrel.methods.sampling.pilots import Findings
from jaxrel.methods.sampling.summary import Run, probability_of
from jaxrel.methods.sampling.weakest_link import by_weakest_link
from jaxrel.probability.arrays import is_traced

_CHAINS = 1024
_RETRIES = ((2048, 1), (2048, 2), (2048, 4))
"""The chains of each further pilot run, and the moves between their states."""
_CHEAP = 3_000_000
"""So many crude samples cost less than preparing anything better."""
_FEW = 8
_MOST_BINNED = 500
_FAIR_EFFORT = 200
"""A mixture that needs so many samples for a CoV of one is better than more pilots."""
_FAIR_WORK = 20_000
"""So is one for which those samples times the variables are no more than this."""


def automatic(events: Events, goal: Goal, key: random.Key, points: Any = None) -> Run:
    """``points`` are the design points, if they have been searched for."""
    looked = survey(events, random.fold(key, strategies.SURVEY))
    if is_traced(looked, key):
        found = pilots.scout(looked, random.fold(key, strategies.PILOTS), _CHAINS // 2)
        message = "importance sampling from a mixture fitted to pilot runs, and checked by them"
        mixture = strategies.fitted(found, 8)
        return strategies.from_mixture("is", message, mixture, looked, found, goal, key)
    if _is_common(looked, goal):
        run = strategies.crude(looked.events, goal, key)
        message = f"{run.message}, as a first look found both outcomes to be common"
        return run._replace(message=message, search=looked.size)

    search, earlier = 0.0, None
    for attempt, found in enumerate(_findings(looked, random.fold(key, strategies.PILOTS))):
        own_key, is_last = random.fold(key, 100 + attempt), attempt == len(_RETRIES)
        if not all(findings.reached for findings in found):
            return strategies.crude_bound(looked, goal, key, strategies.spent(looked, found))
        if (tried := _attempt(looked, found, points, goal, own_key, attempt)) is None:
            continue
        run = tried
        # Pilots err on the low side, so two estimates that agree with each other outweigh them.
        if pilots.compare(run.estimate, found)[1] and not (earlier and _agree(run, earlier)):
            run = run._replace(disagrees=True)
        earlier = run._replace(search=run.search + search)
        if is_last or run.status not in (Status.UNSTABLE, Status.DISAGREEMENT):
            break
        search += run.estimate.tally.evaluations
    assert earlier is not None
    return _with_check(earlier, found) if earlier.status == Status.OK else earlier


def _findings(looked: Survey, key: random.Key) -> Iterator[list[Findings]]:
    """Ever more thorough."""
    yield (found := pilots.scout(looked, key, _CHAINS))
    for index, (chains, moves) in enumerate(_RETRIES):
        found = pilots.scout_again(looked, found, random.fold(key, 100 + index), chains, moves)
        yield found


def _is_common(looked: Survey, goal: Goal) -> bool:
    hits = looked.hits[:2].min()
    if hits >= 0.1 * looked.size or looked.hits[2] == looked.size:
        return True
    if goal.cov is None or hits < 8 or looked.events.problem.is_external:
        return False
    return looked.size / (hits * goal.cov**2) <= min(_CHEAP, goal.samples or _CHEAP)


def _agree(first: Run, second: Run) -> bool:
    gap = np.diff(first.estimate.log_sides - second.estimate.log_sides)[0]
    return bool(abs(gap) < 4 * np.hypot(first.estimate.error, second.estimate.error) < 1)


def _attempt(
    looked: Survey,
    found: Sequence[Findings],
    points: Any,
    goal: Goal,
    key: random.Key,
    attempt: int,
) -> Run | None:
    """Importance sampling if a mixture covers what the pilots found, else subset simulation.

    None if further pilots are the better use of time.
    """
    effort, message, mixture, found, trials = _best_mixture(looked, found, points, goal, key)
    # What subset simulation would take for a CoV of one.
    rival = sum(f.best.evaluations * pilots.variance(f.best) for f in found)
    affordable = max(_FAIR_EFFORT, _FAIR_WORK / max(looked.events.problem.dimension, 20))
    is_last = attempt == len(_RETRIES)
    if effort <= affordable * 1.5**attempt or (is_last and effort <= rival):
        run = strategies.from_mixture("is", message, mixture, looked, found, goal, key)
    elif is_last or (attempt > 0 and rival <= _FAIR_EFFORT * 20):
        run = strategies.along_levels(looked, found, goal, key)
    else:
        return None
    spent = trials * len(found) * TRIAL[looked.events.problem.is_external]
    return run._replace(search=run.search + spent)


def _best_mixture(
    looked: Survey, found: Sequence[Findings], points: Any, goal: Goal, key: random.Key
) -> tuple[float, str, Proposal, Sequence[Findings], int]:
    """Also the findings with the trials added, and their number. Trials go on if they help."""
    key, trials = random.fold(key, strategies.ADAPTATION), 0
    effort, message, mixture = strategies.best_of(_mixtures(looked, found, points, key), found)
    problem = looked.events.problem
    # Chains mix badly in the corner that much evidence leaves of many variables.
    is_cornered = problem.evidence and problem.dimension > _FEW and not problem.is_external
    if effort > _FAIR_EFFORT and is_cornered and goal.sampling == "random":
        several = planes.for_each_component(looked.events, found[0].fitting, key)
        if several is not None and (own := strategies.effort(several, found)) < effort:
            return own, "importance sampling within tangent planes", several, found, trials
    due = effort > _FAIR_EFFORT / 2 or not all(f.is_certain for f in found)
    while due and trials < 2:
        keys = (random.fold(key, 100 + 2 * trials + f.side) for f in found)
        found = [sharpen(looked.events, f, mixture, k) for f, k in zip(found, keys, strict=True)]
        before, trials = strategies.effort(mixture, found), trials + 1
        effort, message, mixture = strategies.best_of(_mixtures(looked, found, points, key), found)
        due = _FAIR_EFFORT / 2 < effort < 0.7 * before
    return effort, message, mixture, found, trials


def _mixtures(
    looked: Survey, found: Sequence[Findings], points: Any, key: random.Key
) -> Iterator[tuple[str, Proposal]]:
    """Candidates, from the cheapest to make to the dearest."""
    centred = None
    if points is not None and (count := int(points.found.sum())):
        centred = strategies.around_design_points(points)
        place = "the design point" if count == 1 else f"{count} design points"
        yield f"importance sampling around {place}", centred
    if (linked := by_weakest_link(looked.events, found)) is not None:
        yield "importance sampling by weakest component", linked
    rated = []
    for count in (1, 4, 16):
        mixture = strategies.fitted(found, count)
        rated.append(mixture if centred is None else blend(mixture, centred, 0.15))
        yield "importance sampling from a fitted mixture", rated[-1]
    # Footpoints are dear, and their unit normals do not fit the little room that evidence leaves.
    is_beaten = len(found) > 1 and linked and strategies.effort(linked, found) <= 5 * _FAIR_EFFORT
    if not (looked.events.problem.is_external or is_beaten):
        many = around_footpoints(looked.events, found, key)
        yield "importance sampling around many failure regions", blend(rated[0], many, 0.7)
    # Regions with corners have no footpoints. With few variables, their points tell them apart.
    if looked.events.problem.dimension <= _FEW:
        yield "importance sampling from a fitted mixture", strategies.fitted(found, 96)
    elif looked.events.problem.dimension <= _MOST_BINNED and not is_beaten:
        yield "importance sampling from a histogram of each variable", _binned(found)
        # Correlation turns the directions that matter away from the variables.
        if not looked.events.problem.is_external:
            axes = axes_of_curvature(looked.events, found[0].side, random.fold(key, 99))
            if axes is not None:
                yield "importance sampling from a histogram along each axis", _binned(found, axes)


def _binned(found: Sequence[Findings], axes: Any = None) -> Proposal:
    fitted = histogram_fitting.candidates([findings.fitting for findings in found], axes)
    return min(fitted, key=lambda mixture: strategies.effort(mixture, found))


def _with_check(run: Run, found: Sequence[Findings]) -> Run:
    logs = pilots.log_scale(found)
    if len(found) == 1:
        logs[1 - found[0].side] = np.log1p(-np.exp(min(logs.min(), -1e-9)))
    check = probability_of(logs[0] - logs[1])
    message = f"{run.message}, checked by independent pilot runs (pf about {check:.2g})"
    return run._replace(message=message, details={"check_pf": check})
