"""The automatic method: look, choose, check, and work harder where the check fails."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxrel.methods.result import Status
from jaxrel.methods.sampling import pilots, random, strategies
from jaxrel.methods.sampling.estimate import Goal
from jaxrel.methods.sampling.events import Events, Survey, survey
from jaxrel.methods.sampling.fitting import around, blend
from jaxrel.methods.sampling.mixture import Mixture
from jaxrel.methods.sampling.pilots import Findings
from jaxrel.methods.sampling.subspace import systematic
from jaxrel.methods.sampling.summary import Run, probability_of
from jaxrel.probability.arrays import Array, is_traced

_CHAINS = 2048
_MOVES = (1, 3, 9)
"""Moves between the states of a pilot chain, in the first attempt and in later ones."""
_CHEAP = 3_000_000
"""So many crude samples cost less than preparing anything better."""
_FOOTPOINTS = 2048
_MOST_CENTRES = 256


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
    for attempt, moves in enumerate(_MOVES):
        own_key = random.fold(key, 100 + attempt)
        found = pilots.scout(looked, random.fold(own_key, strategies.PILOTS), _CHAINS, moves)
        if not all(findings.reached for findings in found):
            if earlier is None:
                return strategies.crude_bound(looked, goal, key, strategies.spent(looked, found))
            continue
        run = _attempt(looked, found, points, goal, own_key, may_fit=attempt < len(_MOVES) - 1)
        run = run._replace(search=run.search + search)
        # Pilots err on the low side, so two estimates that agree with each other outweigh them.
        if pilots.compare(run.estimate, found)[1] and not (earlier and _agree(run, earlier)):
            run = run._replace(disagrees=True)
        if run.status not in (Status.UNSTABLE, Status.DISAGREEMENT):
            return _with_check(run, found)
        search, earlier = run.evaluations, run
    assert earlier is not None
    return earlier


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
    may_fit: bool,
) -> Run:
    """Importance sampling if a mixture covers what the pilots found, else subset simulation."""
    if may_fit:
        effort, message, mixture = strategies.best_of(_mixtures(looked, found, points), found)
        # The work of subset simulation grows with the square of its levels.
        if effort <= max(100, 5 * sum(findings.best.depth**2 for findings in found)):
            return strategies.from_mixture("is", message, mixture, looked, found, goal, key)
    return strategies.along_levels(looked, found, goal, key)


def _mixtures(
    looked: Survey, found: Sequence[Findings], points: Any
) -> Iterator[tuple[str, Mixture]]:
    """Candidates, from the cheapest to make to the dearest."""
    centred = None
    if points is not None and (count := int(points.found.sum())):
        centred = strategies.around_design_points(points)
        place = "the design point" if count == 1 else f"{count} design points"
        yield f"importance sampling around {place}", centred
    for count in (1, 4, 16):
        mixture = strategies.fitted(found, count)
        mixture = mixture if centred is None else blend(mixture, centred, 0.15)
        yield "importance sampling from a fitted mixture", mixture
    if not looked.events.problem.is_external:
        many = _around_footpoints(looked.events, found)
        yield "importance sampling around many failure regions", blend(mixture, many, 0.7)


def _around_footpoints(events: Events, found: Sequence[Findings]) -> Mixture:
    """Where regions are too many to tell apart by their points, gradients may do it."""
    feet = []
    for findings in found:
        picks = systematic(findings.fitting.weights, _FOOTPOINTS, 0.5)
        feet.append(_footpoints(events, findings.side, findings.fitting.u[:, picks]).T)
    remaining = np.concatenate(feet)
    remaining = remaining[np.isfinite(remaining).all(axis=1)]
    remaining = remaining[np.argsort(np.sum(remaining**2, axis=1))]
    centres, shares = np.zeros((_MOST_CENTRES, events.problem.dimension)), np.zeros(_MOST_CENTRES)
    for index in range(_MOST_CENTRES):
        if not len(remaining):
            break
        near = np.sum((remaining - remaining[0]) ** 2, axis=1) < 1
        centres[index], shares[index] = remaining[0], near.sum() + 2
        remaining = remaining[~near]
    return around(centres, shares)


def _footpoints(events: Events, side: Array, u: Array) -> Array:
    """For each point, the nearest point to the origin on the surface beside it."""
    for _ in range(4):
        margin, slope = events.margin_and_slope(u, side)
        u = slope * (np.sum(slope * u, axis=0) - margin) / np.sum(slope**2, axis=0)
    return u


def _with_check(run: Run, found: Sequence[Findings]) -> Run:
    logs = pilots.log_scale(found)
    if len(found) == 1:
        logs[1 - found[0].side] = np.log1p(-np.exp(min(logs.min(), -1e-9)))
    check = probability_of(logs[0] - logs[1])
    message = f"{run.message}, checked by independent pilot runs (pf about {check:.2g})"
    return run._replace(message=message, details={"check_pf": check})
