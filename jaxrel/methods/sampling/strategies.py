"""The five sampling methods: how each prepares its sampler, and what checks it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxrel.methods.design_points.centres import design_points, points_given_evidence
from jaxrel.methods.design_points.multi_start import MOST_POINTS
from jaxrel.methods.devices import chunk_size, on_cpu
from jaxrel.methods.sampling import cross_entropy, lines, pilots, random
from jaxrel.methods.sampling.estimate import FEWEST_UNITS, Estimate, Goal, Plan, sample
from jaxrel.methods.sampling.events import EITHER, Events, Survey, survey
from jaxrel.methods.sampling.fitting import Coverage, around, blend, coverage, fit
from jaxrel.methods.sampling.mixture import Crude, Mixture, Proposal, Weighted
from jaxrel.methods.sampling.pilots import Findings
from jaxrel.methods.sampling.subset import replicates
from jaxrel.methods.sampling.subspace import RANK
from jaxrel.methods.sampling.summary import Run
from jaxrel.probability.arrays import Array, is_traced, namespace

SURVEY, PILOTS, SAMPLES, ADAPTATION, DERIVATIVES, COMPONENTS = range(6)
"""Each use of random numbers has its own key."""
GOOD_EFFORT = 30
"""A mixture this efficient is not worth improving."""
_CHECKING_CHAINS = 512
_BOUNDING_SAMPLES = 2**22
_POINTS = {"random": "", "lhs": " on Latin hypercubes", "sobol": " on scrambled Sobol points"}


def _size(events: Events, goal: Goal) -> int:
    """Samples in a chunk. Strata are judged by whole chunks, so there must be enough."""
    size = 128 if events.problem.is_external else chunk_size(events.problem.dimension)
    if goal.sampling == "random" or goal.samples is None:
        return size
    return min(size, 1 << max(goal.samples // FEWEST_UNITS, 1).bit_length() - 1)


def crude(events: Events, goal: Goal, key: random.Key) -> Run:
    most = 10**6 if events.problem.is_external else 10**9
    plan = Plan(Crude(_size(events, goal), goal.sampling), most=most)
    estimate = sample(events, plan, goal, random.fold(key, SAMPLES))
    message = "crude Monte Carlo" + _POINTS[goal.sampling]
    return Run("mc", message, events, plan, estimate, estimate.tally.hits)


def crude_bound(looked: Survey, goal: Goal, key: random.Key, search: Array) -> Run:
    """For a side that the pilots did not reach. Only crude samples bound its probability."""
    size = 2**12 if looked.events.problem.is_external else _BOUNDING_SAMPLES
    run = crude(looked.events, goal._replace(cov=None, samples=goal.samples or size), key)
    if goal.cov is not None and goal.cov < run.estimate.cov < np.inf:
        search += run.evaluations
        run = crude(looked.events, goal, key)
    return run._replace(search=search)


def spent(looked: Survey, found: Sequence[Findings]) -> Array:
    return looked.size + sum(findings.evaluations for findings in found)


def piloted(method: Callable[..., Run]) -> Callable[[Events, Goal, random.Key], Run]:
    """A method that starts with pilot runs, which then check its result."""

    def run(events: Events, goal: Goal, key: random.Key) -> Run:
        looked = survey(events, random.fold(key, SURVEY))
        found = pilots.scout(looked, random.fold(key, PILOTS), _CHECKING_CHAINS)
        if not is_traced(found) and not all(findings.reached for findings in found):
            return crude_bound(looked, goal, key, spent(looked, found))
        return method(looked, found, goal, key)

    return run


def checked(
    name: str,
    message: str,
    looked: Survey,
    found: Sequence[Findings],
    plan: Plan,
    estimate: Estimate,
) -> Run:
    below, _ = pilots.compare(estimate, found)
    return Run(
        name, message, looked.events, plan, estimate, looked.hits, spent(looked, found), below
    )


def coverages(mixture: Proposal, found: Sequence[Findings]) -> list[Coverage]:
    return [coverage(mixture, findings.checking, findings.log_probability) for findings in found]


def effort(mixture: Proposal, found: Sequence[Findings]) -> Array:
    return sum(covered.effort for covered in coverages(mixture, found))


def from_mixture(
    name: str,
    message: str,
    mixture: Proposal,
    looked: Survey,
    found: Sequence[Findings],
    goal: Goal,
    key: random.Key,
) -> Run:
    """Importance sampling, refused if the pilots know of a region that it cannot have seen."""
    xp = namespace(mixture, found)
    covered = coverages(mixture, found)
    sampler = Weighted(_size(looked.events, goal), goal.sampling, mixture)
    most = _most_weighted(looked.events)
    fewest = xp.minimum(3 * sum(side.worst for side in covered), most / 10)
    plan = Plan(sampler, pilots.log_scale(found), fewest=fewest, most=most)
    estimate = sample(looked.events, plan, goal, random.fold(key, SAMPLES))
    run = checked(name, message + _POINTS[goal.sampling], looked, found, plan, estimate)
    missed = sum(side.missed(estimate.tally.evaluations) for side in covered)
    return run._replace(disagrees=run.disagrees | (missed > xp.maximum(estimate.cov, 0.005)))


def around_design_points(points: Any) -> Mixture:
    xp = namespace(points)
    depth = xp.where(points.found, points.beta**2 / 2, 1e4)
    weights = xp.exp(depth.min() - depth)
    # Curvature can make a point matter more than its distance suggests.
    shares = xp.where(points.found, weights + 0.05 * weights**0.25, 0)
    return around(xp.where(points.found[:, None], points.u, 0), shares)


def fitted(found: Sequence[Findings], count: int) -> Mixture:
    sides = [findings.fitting for findings in found]
    if count > 1 or len(sides[0].u) <= RANK or is_traced(found):
        return fit(sides, count)
    return min((fit(sides, 1, rank) for rank in (1, 3, RANK)), key=lambda x: effort(x, found))


@piloted
def importance(looked: Survey, found: Sequence[Findings], goal: Goal, key: random.Key) -> Run:
    problem, search, centred = looked.events.problem, 0, None
    if not problem.evidence:
        points = design_points(problem)
        search, centred = points.evaluations, around_design_points(points)

    def candidate(count: int) -> tuple[str, Proposal]:
        if count == 0:
            assert centred is not None
            return "importance sampling around the design points", centred
        mixture = fitted(found, count)
        mixture = mixture if centred is None else blend(mixture, centred, 0.2)
        return "importance sampling from a mixture fitted to pilot runs", mixture

    if is_traced(looked, found):
        message, mixture = candidate(8)
    else:
        counts = (1, 8) if centred is None else (0, 1, 8)
        _, message, mixture = best_of(map(candidate, counts), found)
    run = from_mixture("is", message, mixture, looked, found, goal, key)
    return run._replace(search=run.search + search)


def unchecked_importance(events: Events, goal: Goal, key: random.Key) -> Run:
    """Unit normals around the design points, and nothing else."""
    problem = events.problem
    if problem.evidence:
        sides = [points_given_evidence(problem, safe) for safe in (False, True)]
    else:
        sides = [design_points(problem)]
    xp = namespace(sides, events)
    parts = [around_design_points(points) for points in sides]
    depths = xp.stack([xp.where(x.found[0], x.beta[0] ** 2 / 2, 0) for x in sides])
    if problem.evidence:
        # The rarer side is the harder one, and gets more of the samples.
        weights = xp.sqrt(depths) + 0.2
        shares = xp.concatenate(
            [part.shares[1:5] * w for part, w in zip(parts, weights, strict=True)]
        )
        mixture = around(xp.concatenate([part.centres[1:5] for part in parts]), shares)
        log_scale = -depths
    else:
        mixture, log_scale = parts[0], -depths * (np.arange(2) == (sides[0].beta[0] < 0))
    sampler = Weighted(_size(events, goal), goal.sampling, mixture)
    plan = Plan(sampler, log_scale, most=_most_weighted(events))
    estimate = sample(events, plan, goal, random.fold(key, SAMPLES))
    message = f"importance sampling around the design points{_POINTS[goal.sampling]}, unchecked"
    search = sum(points.evaluations for points in sides)
    lost = ~xp.stack([points.found[0] for points in sides]).all()
    return Run("is", message, events, plan, estimate, np.zeros(3), search, lost=lost)


def _most_weighted(events: Events) -> int:
    problem = events.problem
    return 10**5 if problem.is_external else 6 * 10**8 // max(problem.dimension, 20)


def best_of(candidates: Any, found: Sequence[Findings]) -> tuple[float, str, Proposal]:
    """The best of some (message, mixture) pairs, with its effort.

    Each is dearer to make than the last, so ever less is asked of those in hand.
    """
    rated = []
    for index, (message, mixture) in enumerate(candidates):
        rated.append((effort(mixture, found), message, mixture))
        if min(entry[0] for entry in rated) <= GOOD_EFFORT * max(index, 1):
            break
    return min(rated, key=lambda entry: entry[0])


@piloted
def by_cross_entropy(looked: Survey, found: Sequence[Findings], goal: Goal, key: random.Key) -> Run:
    own_key = random.fold(key, ADAPTATION)
    adapted = [
        cross_entropy.adapt(looked.events, f.side, random.fold(own_key, f.side)) for f in found
    ]
    mixture = fit([side.points for side in adapted], cross_entropy.SHAPES)
    run = from_mixture("ce", "cross-entropy importance sampling", mixture, looked, found, goal, key)
    return run._replace(search=run.search + sum(side.evaluations for side in adapted))


def _one_sided(looked: Survey, found: Sequence[Findings], sampler: Any, cost: Array) -> Plan:
    problem = looked.events.problem
    lead = np.int32(EITHER) if problem.evidence else found[0].side
    most = 10**5 if problem.is_external else 2 * 10**9 // max(problem.dimension, 5)
    return Plan(sampler, pilots.log_scale(found), lead, cost, most=most)


def along_levels(looked: Survey, found: Sequence[Findings], goal: Goal, key: random.Key) -> Run:
    size = _size(looked.events, goal)
    chains = 16 if looked.events.problem.is_external else min(size, 512 if on_cpu() else 2**14)
    while goal.samples is not None and chains > 32 and goal.samples < 2_000 * chains * len(found):
        chains //= 2
    plan = _one_sided(looked, found, *replicates([findings.best for findings in found], chains))
    estimate = sample(looked.events, plan, goal, random.fold(key, SAMPLES))
    return checked("subset", "subset simulation", looked, found, plan, estimate)


@piloted
def along_lines(looked: Survey, found: Sequence[Findings], goal: Goal, key: random.Key) -> Run:
    problem, search = looked.events.problem, 0
    xp = namespace(found)
    centres = xp.stack([(f.fitting.u @ f.fitting.weights)[None] for f in found])
    shares = xp.ones((len(found), 1))
    if not problem.evidence:
        points = design_points(problem)
        centred, search = around_design_points(points), points.evaluations
        # The origin stands for "no design point", and gives way to the pilots' mean.
        none = ~points.found.any()
        centres = xp.concatenate([centres[0], centred.centres[1:]])[None]
        shares = xp.append(none, centred.shares[1:])[None]
        # Where failure lies all round, cutting space up by direction only makes rare lines heavy.
        is_all_round = points.found.sum() >= MOST_POINTS
        shares = xp.where(is_all_round, np.arange(shares.shape[1]) == 1, shares / shares.sum())
    size = max(_size(looked.events, goal) // 16, 8)
    sampler = lines.Lines(size, xp.stack([f.side for f in found]), centres, shares)
    plan = _one_sided(looked, found, sampler, lines.COST * len(found))
    plan = plan._replace(fewest=plan.cost * size * 8)
    estimate = sample(looked.events, plan, goal, random.fold(key, SAMPLES))
    run = checked("line", "line sampling", looked, found, plan, estimate)
    return run._replace(search=run.search + search)


STRATEGIES = {
    "mc": crude,
    "is": importance,
    "unchecked is": unchecked_importance,
    "ce": by_cross_entropy,
    "subset": piloted(along_levels),
    "line": along_lines,
}
