"""One run of importance sampling for a whole family of events, each to its own precision.

Pilot runs find the events, and trials refit one mixture to those that it serves worst
(the cross-entropy method). The estimate then comes from fresh samples, and is checked by
pilot runs that the mixture was not fitted to.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxrel.methods import progress
from jaxrel.methods.devices import Scalar, as_array
from jaxrel.methods.sampling import pilots, random
from jaxrel.methods.sampling.estimate import Goal, Points
from jaxrel.methods.sampling.event import event_of, scaled, survey_size
from jaxrel.methods.sampling.family import CHAINS, GROUPS, Family, Meter, Totals, chunk_of, lead
from jaxrel.methods.sampling.fitting import fit
from jaxrel.methods.sampling.mixture import Mixture, log_weight, prior
from jaxrel.methods.sampling.subspace import systematic

FEWEST_EFFECTIVE = 10
"""On fewer effective samples than this, an event's error is not known."""
_LOOSEST = 10
"""An event with a larger tolerance is measured as it comes, but not sought or checked."""
_TRIAL = 2**15
_MOST_TRIALS = 10
_FITTED = 4096
_SHAPES, _ROOM = 5, 20
_FULL_RANK = 32
"""First failure in one year is a thin shell, which a few shared axes would not hold."""
_WORK = 1_500_000_000
"""The default cap, in samples times their cost."""


class Question(NamedTuple):
    """What is wanted of a family."""

    family: Family
    leads: Sequence[np.ndarray]
    """Sets of events to search for first, each as true or false by event."""
    tolerances: Callable[[np.ndarray], np.ndarray]
    """From `Totals.means`: each event's fair error, in units of the CoV that is asked for."""
    achieved: Callable[[Totals], float]
    """The CoV that has been reached, to hold against the one that is asked for."""


class Trial(NamedTuple):
    u: np.ndarray
    weights: np.ndarray
    keys: list[random.Key]
    totals: Totals


class Answer(NamedTuple):
    totals: Totals
    evaluations: int
    """Samples, with those of pilots and trials."""
    unreached: np.ndarray
    """By event: whether a search far into the tails found it nowhere."""
    is_searched: np.ndarray
    """By event: whether pilots have looked for it, alone or among others."""
    disagrees: bool
    centre: Callable[[int], np.ndarray]
    """The mean of ``u`` over an event."""


class _Search:
    """The pilots and trials so far."""

    def __init__(self, question: Question, key: random.Key) -> None:
        self.question, self.key, self.uses = question, key, 0
        self.meter = Meter(question.family, chunk_of(question.family))
        self.found: list[tuple[np.ndarray, pilots.Findings]] = []
        self.unreached = np.zeros(question.family.count, bool)
        self.is_searched = np.zeros(question.family.count, bool)
        self.sought: set[bytes] = set()
        self.evaluations = 0
        self.mixture = prior(question.family.dimension)
        self.clouds: list[tuple[np.ndarray, Points]] = []
        self.aimed: list[Points] = []
        self.shapes = _SHAPES
        self.stress = np.ones(question.family.count)

    def fresh_key(self) -> random.Key:
        self.uses += 1
        return random.fold(self.key, self.uses)

    def keys(self, samples: int) -> list[random.Key]:
        key = self.fresh_key()
        return [random.fold(key, index) for index in range(-(-samples // self.meter.size))]

    def scout(self, chosen: np.ndarray) -> bool:
        """Whether this has brought new points."""
        if not chosen.any() or chosen.tobytes() in self.sought:
            return False
        self.sought.add(chosen.tobytes())
        self.is_searched |= chosen
        event, share = scaled(event_of(lead(self.question.family, chosen)), self.fresh_key())
        self.evaluations += survey_size(event.problem)
        if share > 0.1:
            return False
        findings = pilots.scout(event, self.fresh_key(), CHAINS, is_common=share > 0.02)
        self.evaluations += int(findings.evaluations)
        if not findings.reached:
            self.unreached |= chosen
            return False
        self.found.append((chosen, findings))
        self.clouds.append((chosen, findings.fitting))
        return True

    def trial(self) -> Trial:
        keys = self.keys(_TRIAL * min(self.shapes // _SHAPES, 2))
        drawn = [self.meter.draw(self.mixture, key) for key in keys]
        chunks = ((index, *drawn[index], key) for index, key in enumerate(keys))
        u, weights = (np.concatenate(part, axis=-1) for part in zip(*drawn, strict=True))
        self.evaluations += len(weights)
        return Trial(u, weights, keys, self.meter.add(None, chunks))

    def refit(self, trial: Trial | None, fresh: int) -> None:
        """To the last trial and the pilots, of which the last ``fresh`` get a larger share."""
        shares = np.where(np.arange(len(self.clouds))[::-1] < fresh, 3.0, 1.0)
        shares, sides = shares / max(shares.sum(), 1), []
        if trial is not None:
            self.clouds = [(own, _boosted(cloud, self.mixture)) for own, cloud in self.clouds]
        clouds = [cloud for _, cloud in self.clouds]
        if trial is not None and (aimed := self._aimed(trial)):
            # Earlier trials are remembered, as each may have seen a region that others missed.
            aimed = [_pooled([cloud], [1]) for cloud in aimed]
            for index, (old, new) in enumerate(zip(self.aimed, aimed, strict=False)):
                aimed[index] = _pooled([_boosted(old, self.mixture), new], [0.4, 0.6])
            self.aimed, sides = aimed, aimed[1:]
            clouds.append(aimed[0])
            shares = np.append(shares * 0.3, 0.7)
        if clouds:
            self.mixture = fit([_pooled(clouds, shares), *sides], self.shapes, _ROOM, _FULL_RANK)

    def needs(self, totals: Totals) -> np.ndarray:
        """For each event, the samples that a CoV of one would take at its tolerance."""
        tolerances = self.question.tolerances(totals.means)
        return totals.size / np.maximum(totals.effective, 1) / tolerances**2

    def _aimed(self, trial: Trial) -> list[Points]:
        """Points of the density that gives the least weighted sum of relative variances.

        If some events are wanted more precisely than the rest, then points of those too. Shapes
        of their own are thinner than shared ones.
        """
        probability, needs = trial.totals.means[:, 0], self.needs(trial.totals)
        seen = (probability > 0) & (needs > 0)
        if not seen.any():
            return []
        # Events that need the most samples gain weight, until all need as many.
        self.stress *= np.clip(needs / np.quantile(needs[seen], 0.9), 0.05, 6)
        self.stress = np.maximum(self.stress / self.stress[seen].max(), 1e-3)
        tolerances = self.question.tolerances(trial.totals.means)
        root = np.where(seen, np.sqrt(self.stress) / (tolerances * probability), 0)
        clouds, tight = [], seen & (tolerances == 1) & (needs > 10)
        for own in [root] + [root * tight] * bool(0 < tight.sum() < seen.sum() / 3):
            scores = self.meter.scores(trial.u, (own / own.max()) ** 2, trial.keys)
            weights = trial.weights * np.sqrt(scores)
            weights = np.minimum(weights, weights.sum() / 200)
            clouds.append(Points(as_array(trial.u), weights / weights.sum()))
        return clouds

    def adapt(self, fresh: int, trial: Trial | None = None) -> Trial:
        """Refit until every event is seen or sought, and the mixture has stopped improving."""
        best: tuple[float, Mixture, Trial] | None = None
        for turn in range(_MOST_TRIALS):
            self.refit(trial, fresh)
            trial = self.trial()
            needs, effective = self.needs(trial.totals), trial.totals.effective
            wanted = self.question.tolerances(trial.totals.means) <= _LOOSEST
            self.clouds = [(own, cloud) for own, cloud in self.clouds if (own & wanted).any()]
            poor = wanted & (effective < FEWEST_EFFECTIVE) & ~self.unreached
            # The likeliest of a set hides the rest, so the unseen are sought on their own.
            unseen = poor & (effective == 0)
            fresh = int(self.scout(unseen)) if turn else 0
            fresh = fresh or (int(self.scout(poor & ~self.unreached)) if turn > 1 else 0)
            effort = float(np.max(needs[~self.unreached | (effective > 0)], initial=0))
            effort *= 1 + np.sum(poor & ~self.unreached)
            improved = best is None or effort < 0.85 * best[0]
            if best is None or effort < best[0] or fresh:
                best = effort, self.mixture, trial
            stalled = turn > 1 and not improved and not fresh
            if (effort < 30 and turn) or (stalled and (best[0] < 60 or self.shapes > 2 * _SHAPES)):
                break
            self.shapes *= 2 if stalled else 1
        assert best is not None
        _, self.mixture, trial = best
        return trial

    def overlooked(self, totals: Totals, cov: Scalar) -> list[tuple[np.ndarray, Points]]:
        """Points of the checking pilots, from events of which the estimate has missed a part."""
        missed, tolerances = [], self.question.tolerances(totals.means)
        for chosen, findings in self.found:
            (u, weights), chosen = findings.checking, chosen & (tolerances <= _LOOSEST)
            scores = self.meter.scores(np.asarray(u), chosen, self.keys(len(weights)))
            if np.count_nonzero(scores * weights) < 100:
                continue
            held = Points(u, weights * (scores > 0) / (weights @ (scores > 0)))
            log_share = np.log(weights @ (scores > 0))
            logs = log_weight(self.mixture, u)
            covered = pilots.coverage(logs, held.weights, findings.log_probability + log_share)
            estimate = totals.means[chosen, 0].sum()
            error = totals.error(lambda means, chosen=chosen: means[chosen, 0].sum())  # type: ignore[misc]
            # The scores of neighbours in a chain are alike, so their mean is not trusted far.
            lowest = np.exp(findings.log_bounds[0]) * (weights @ scores) / 1.5
            tolerance = cov * tolerances[chosen].min()
            if estimate + 4 * error < lowest or covered.missed(totals.size) > max(tolerance, 0.01):
                missed.append((chosen, held))
        return missed


def _boosted(cloud: Points, mixture: Mixture) -> Points:
    """With more weight on what the mixture serves worst, so that a small region gets a shape."""
    logs = log_weight(mixture, cloud.u)
    weights = cloud.weights * np.exp(np.clip(logs - cloud.weights @ logs - 1.5, 0, 3))
    weights = np.minimum(weights, weights.sum() / 200)
    return Points(cloud.u, weights / weights.sum())


def _pooled(clouds: Sequence[Points], shares: Iterable[float]) -> Points:
    u = np.concatenate([cloud.u for cloud in clouds], axis=1)
    weights = np.concatenate([cloud.weights * x for cloud, x in zip(clouds, shares, strict=True)])
    # Padded to a power of two, so that few sizes are compiled.
    weights = np.pad(weights, (0, (1 << (len(weights) - 1).bit_length()) - len(weights)))
    picked = u[:, systematic(weights, _FITTED, 0.5)]
    return Points(as_array(picked), as_array(np.full(_FITTED, 1 / _FITTED)))


def _sampled(question: Question, mixture: Mixture, goal: Goal, key: random.Key) -> Totals:
    family = question.family
    samples = None if goal.samples is None else int(goal.samples)
    meter = Meter(family, chunk_of(family, samples), goal.sampling)
    cost = family.count + np.prod(family.noise_shape) + 20 * family.dimension
    cap = samples or max(_WORK // int(cost), 2**18)

    def chunks(first: int, stop: int) -> Iterator[tuple[int, np.ndarray, np.ndarray, random.Key]]:
        for index in range(first, -(-stop // meter.size)):
            u, weight = meter.draw(mixture, own := random.fold(key, index))
            yield index, u, weight[: stop - index * meter.size], own
            progress.report(index * meter.size, stop)

    stop = cap if goal.cov is None else min(cap, GROUPS * meter.size // 2)
    totals = meter.add(None, chunks(0, stop))
    while goal.cov is not None and stop < cap and (cov := question.achieved(totals)) > goal.cov:
        wanted = stop * np.clip(1.05 * (cov / goal.cov) ** 2, 1.1, 4)
        first, stop = stop // meter.size, min(int(wanted / meter.size + 1) * meter.size, cap)
        totals = meter.add(totals, chunks(first, stop))
    return totals


def _centres(search: _Search, trial: Trial) -> Callable[[int], np.ndarray]:
    def centre(event: int) -> np.ndarray:
        only = np.arange(search.question.family.count) == event
        weights = trial.weights * search.meter.scores(trial.u, only, trial.keys)
        is_known = trial.totals.effective[event] > 5 * FEWEST_EFFECTIVE
        return trial.u @ weights / weights.sum() if is_known else np.full(len(trial.u), np.nan)

    return centre


def estimate_jointly(
    question: Question, goal: Goal, key: random.Key, crude: bool = False
) -> Answer:
    """``crude`` leaves out the search, and samples the model as it is."""
    search = _Search(question, random.fold(key, 0))
    if crude:
        totals = _sampled(question, search.mixture, goal, random.fold(key, 1))
        nowhere = np.full(question.family.dimension, np.nan)
        return Answer(
            totals, totals.size, search.unreached, search.is_searched, False, lambda _: nowhere
        )
    trial = search.adapt(sum(search.scout(chosen) for chosen in question.leads))
    for attempt in (1, 2, 3):
        totals = _sampled(question, search.mixture, goal, random.fold(key, attempt))
        search.evaluations += totals.size
        missed = search.overlooked(totals, goal.cov or min(question.achieved(totals), 0.2))
        if not missed or attempt == 3:
            break
        # Those pilots are now fitted to, so new ones must do the checking.
        search.found = [x for x in search.found if not any((x[0] & own).any() for own, _ in missed)]
        search.sought = set()
        fresh = sum(search.scout(chosen) for chosen, _ in missed)
        search.clouds += missed
        trial = search.adapt(fresh + len(missed), trial)
    unreached = search.unreached & (totals.effective == 0)
    return Answer(
        totals,
        search.evaluations,
        unreached,
        search.is_searched,
        bool(missed),
        _centres(search, trial),
    )
