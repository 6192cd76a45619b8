"""A series system given much evidence, sampled one component at a time.

Each component's failure, and the evidence alone, get a mixture from `planes`. Wherever that is
in doubt, the automatic method takes its place. A failure that ``n`` components share counts for
``1 / n`` in each, and then their sum is the system's.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from jaxrel.errors import ReliabilityError
from jaxrel.methods.problem import Problem
from jaxrel.methods.sampling import planes, random
from jaxrel.methods.sampling.chains import explore
from jaxrel.methods.sampling.estimate import Goal, certain
from jaxrel.methods.sampling.event import EITHER, FAILURE, Event, classify, event_of, scaled
from jaxrel.methods.sampling.general import general
from jaxrel.methods.sampling.mixture import Mixture, draw, log_weight

_CHUNK = 1024
_KEPT = 2**14
_USUAL_EFFORT, _MOST_EFFORT = 150, 4000
"""Samples for a CoV of one. Past the first a wider error is accepted; past the second, none."""
_WIDEST_ERROR = 0.15
_TOLERATED_MISS = 0.01
_UNDEFINED = (
    "A margin is NaN often enough to matter. Look for the root or logarithm of a negative number, "
    "and truncate that variable or make it lognormal."
)
_IMPOSSIBLE = (
    "The model cannot survive the evidence and the tests. Check the loads and their units, or "
    "widen the resistance."
)


class Sampled(NamedTuple):
    """An event's probability, and weighted points of it."""

    log_probability: float
    error: float
    """Of that logarithm."""
    weights: np.ndarray
    """They add up to one."""
    components: np.ndarray
    last_evidence: np.ndarray
    """The margins at those points. Those of the evidence are at most zero."""
    evaluations: int
    mixture: Mixture | None = None
    """None if the automatic method was used."""
    bound: float = np.nan
    """If no point was found: the probability, given the evidence, is below this."""

    def mean(self, values: np.ndarray | np.bool_) -> tuple[float, float]:
        """Over the event, with its standard error."""
        mean = self.weights @ values
        return float(mean), float(np.linalg.norm(self.weights * (values - mean)))


def evidence(problem: Problem, cov: float, key: random.Key, *, check: bool = True) -> Sampled:
    """The evidence alone. With ``check``, chains led into it must find nothing that was missed."""
    events = event_of(problem)
    found = _aimed(events, None, cov, key)
    if found and check:
        u = _pilot(events, EITHER, random.fold(key, 2**29))
        found = None if _unseen(found, u) > _TOLERATED_MISS * _CHUNK else found
    return found or _by_automatic(events, None, cov, key)


def failures(
    problem: Problem,
    cov: float,
    key: random.Key,
    *,
    components: list[int] | None = None,
    check: bool = True,
) -> list[Sampled]:
    """Each component's failure together with the evidence; by default for all of them.

    With ``check``, chains led into the system's failure must find nothing that was missed.
    """
    events, count = event_of(problem), problem.component_count
    keys = {index: random.fold(key, index) for index in components or range(count)}
    aimed = {
        index: _aimed(events.only(np.int32(index)), index, cov, own) for index, own in keys.items()
    }
    found = {index: each for index, each in aimed.items() if each}
    for index in _missed(events, found, random.fold(key, count)) if check and found else ():
        del found[index]
    return [
        found.get(index) or _by_automatic(events.only(np.int32(index)), index, cov, own)
        for index, own in keys.items()
    ]


def union(found: list[Sampled]) -> tuple[float, float]:
    """The logarithm of the probability that any component fails, and its error."""
    seen = [each for each in found if each.log_probability > -np.inf]
    if not seen:
        return -np.inf, np.inf
    logs = np.array([each.log_probability for each in seen])
    shares, spreads = np.transpose(
        [each.mean(1 / np.maximum(np.sum(~(each.components > 0), axis=0), 1)) for each in seen]
    )
    scales = np.exp(logs - logs.max())
    errors = np.hypot(shares * [each.error for each in seen], spreads)
    total = scales @ shares
    return logs.max() + np.log(total), float(np.linalg.norm(scales * errors) / total)


def _aimed(events: Event, component: int | None, cov: float, key: random.Key) -> Sampled | None:
    mixture = planes.within(events.problem, component, key)
    return mixture and _weighted(events, component, mixture, cov, key)


def _weighted(
    events: Event, component: int | None, mixture: Mixture, cov: float, key: random.Key
) -> Sampled | None:
    scale, sums, size, kept, room = None, np.zeros(2), 0, [], _KEPT
    while True:
        u = draw(mixture, random.fold(key, size // _CHUNK), _CHUNK, "random")
        components, conditions = events.problem.at_columns(u)
        fails, safe, undefined = classify(*events.margins(u)[:2])
        if undefined.any():
            return None
        inside, size = fails | safe if component is None else fails, size + _CHUNK
        if inside.any():
            logs = log_weight(mixture, u)[inside]
            scale = logs.max() if scale is None else scale
            weights = np.exp(logs - scale)
            sums += weights.sum(), weights @ weights
            if room > 0:
                kept.append((weights, components[:, inside], conditions[-1][:, inside]))
                room -= len(weights)
        error = np.sqrt(max(sums[1] / sums[0] ** 2 - 1 / size, 0)) if sums[0] else np.inf
        # Below some hundred points that count, the error itself is not to be believed.
        wanted = _WIDEST_ERROR if size * cov**2 > _USUAL_EFFORT else min(cov, 0.1)
        if error <= wanted and size > _CHUNK:
            break
        if size >= 32 * _CHUNK and not error**2 * size < _MOST_EFFORT:
            return None
    weights, margins, last = (np.concatenate(x, axis=-1) for x in zip(*kept, strict=True))
    log_probability = scale + np.log(sums[0] / size)
    return Sampled(log_probability, error, weights / weights.sum(), margins, last, size, mixture)


def _by_automatic(events: Event, component: int | None, cov: float, key: random.Key) -> Sampled:
    event, blank = (
        events.on(EITHER if component is None else FAILURE),
        certain(events.problem, True),
    )
    found = general(event, None, blank, Goal(cov, keep=True), random.fold(key, 2**30), "auto")
    total, cost = float(found.log_probability), int(found.evaluations)
    if not found.undefined <= max(min(float(found.error) / 2, 0.05), 1e-3):
        raise ReliabilityError(_UNDEFINED)
    if total == -np.inf and not found.disagrees:
        if component is None or not found.trials:
            raise ReliabilityError(_IMPOSSIBLE)
        bound = -np.expm1(np.log(0.025) / found.trials)
        return Sampled(total, np.inf, np.zeros(0), None, None, cost, bound=bound)  # type: ignore[arg-type]
    if found.disagrees or found.is_unstable:
        raise ReliabilityError("No sampler gave a stable estimate. Simplify the model.")
    assert found.points is not None
    u, weights = found.points
    components, conditions = events.problem.at_columns(u)
    used = weights > 0
    shares, margins, last = (
        np.asarray(x)[..., used] for x in (weights, components, conditions[-1])
    )
    return Sampled(total, float(found.error), shares, margins, last, cost)


def _missed(events: Event, found: dict[int, Sampled], key: random.Key) -> list[int]:
    """The components that fail where their mixtures are unlikely ever to have looked."""
    if not (u := _pilot(events, FAILURE, key)).size:
        return []
    fails, tolerated = ~(events.problem.at_columns(u)[0] > 0), _TOLERATED_MISS * _CHUNK
    return [i for i, each in found.items() if _unseen(each, u, fails[i]) > tolerated]


def _pilot(events: Event, side: Array, key: random.Key) -> Array:
    """A point from each chain, or none if they did not get there."""
    event = scaled(events.on(side), random.fold(key, 0))[0]
    pilot = explore(event, 1.0, 1, random.fold(key, 1), _CHUNK)
    return pilot.u[:, -_CHUNK:] if pilot.log_probability > -np.inf else pilot.u[:, :0]


def _unseen(event: Sampled, u: Array, chosen: Array | bool = True) -> int:
    assert event.mixture is not None
    rarity = log_weight(event.mixture, u) - event.log_probability
    return int(np.sum(chosen & (rarity > np.log(event.evaluations))))
