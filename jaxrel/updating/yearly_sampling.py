"""The reliability of every year of a timeline, from one run of sampling."""

import itertools
from typing import Any

import numpy as np

from jaxrel.methods import precision
from jaxrel.methods.devices import light_algebra
from jaxrel.methods.result import Result, Status, finish, first_status, warn
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.advice import blame
from jaxrel.methods.sampling.estimate import Goal
from jaxrel.methods.sampling.family import Totals
from jaxrel.methods.sampling.many_events import FEWEST_EFFECTIVE, Answer, Question, estimate_jointly
from jaxrel.methods.sampling.odds import beta_of, probability_of, student_quantile
from jaxrel.probability.arrays import Array
from jaxrel.updating.ageing import Ageing
from jaxrel.updating.history import history_of, require_known_numbers
from jaxrel.updating.timeline import Timeline
from jaxrel.updating.years import Years, listed

_STRETCHES = 4
_MOST_LEADS = 8


class _Reading:
    """What the sums of a `History` say."""

    def __init__(self, timeline: Timeline, tested: Array, is_crude: bool) -> None:
        self.length, self.tested = len(timeline._years), tested
        self.assessed, self.is_crude = timeline._assessed, is_crude

    def split(self, rows: Array) -> list[Array]:
        return np.split(rows, [self.length, 2 * self.length])

    def log_odds(self, means: Array) -> Array:
        """Of failing in each year, of having failed by its end, and of failing in each test."""
        failing, standing, in_test = self.split(means[:, 0])
        annual = np.log(failing) - np.log(standing)
        log_survival = -np.cumsum(np.logaddexp(0, annual))
        cumulative = np.log(-np.expm1(log_survival)) - log_survival
        passed = standing[self.tested] + failing[self.tested] - in_test
        return np.concatenate([annual, cumulative, np.log(in_test) - np.log(passed)])

    def slack(self, means: Array) -> Array:
        """By year, how many times the CoV that is asked for will do."""
        pf = np.nan_to_num(probability_of(self.log_odds(means)[: self.length]))
        highest = pf[self.assessed].max()
        return np.select([self.assessed & (pf >= highest / 1.1), pf > 1e-3 * highest], [1, 3], 8.0)

    def tolerances(self, means: Array) -> Array:
        slack = self.slack(means)
        return np.concatenate([slack, 1.01 * slack, np.full(len(self.tested), 5)])

    def covs(self, totals: Totals) -> Array:
        """Of the smaller of each probability and its complement."""
        return totals.error(self.log_odds) * probability_of(abs(self.log_odds(totals.means)))

    def is_known(self, totals: Totals) -> Array:
        failing, standing, in_test = self.split(totals.effective >= FEWEST_EFFECTIVE)
        return np.concatenate([failing & standing, standing, in_test])

    def achieved(self, totals: Totals) -> float:
        relative = self.covs(totals) / self.tolerances(totals.means)
        failing, standing, _ = self.split(totals.effective)
        is_thin = (failing > 0) & (np.minimum(failing, standing) < FEWEST_EFFECTIVE)
        is_blind = self.is_crude and not failing[self.assessed].any()
        if is_blind or (is_thin & (self.slack(totals.means) == 1)).any():
            return np.inf
        return float(np.max(relative, where=np.isfinite(relative), initial=0))

    def leads(self) -> list[Array]:
        """Stretches of years between tests, the years after tests, the tests, and survival."""
        rows, length = np.arange(2 * self.length + len(self.tested)), self.length
        tested = self.tested[:: -(-len(self.tested) // _MOST_LEADS) or 1]
        even = np.linspace(0, length, _STRETCHES + 1)[1:].astype(int)
        edges = np.unique(np.minimum([0, 1, *even, *(tested + 1), *(tested + 2)], length))
        plain = ~np.isin(rows, self.tested)
        stretches = [(rows >= a) & (rows < b) & plain for a, b in itertools.pairwise(edges)]
        tests = [rows == 2 * length + at for at in np.flatnonzero(np.isin(self.tested, tested))]
        return [*stretches, *tests, rows == length, rows == 2 * length - 1]


def sample_years(
    ageing: Ageing, timeline: Timeline, method: str, goal: Goal, key: random.Key
) -> Result:
    require_known_numbers(ageing, key, "A sampled timeline")
    is_crude = method == "mc"
    with light_algebra():
        ageing = ageing.scaled(random.fold(key, 0), len(ageing.times) // 2 + 1)
        history = history_of(ageing, timeline)
        reading = _Reading(timeline, history.tested, is_crude)
        question = Question(history, reading.leads(), reading.tolerances, reading.achieved)
        answer = estimate_jointly(question, goal, random.fold(key, 1), is_crude)
        years, errors = _years(timeline, reading, answer)
        place = int(np.argmax(np.where(reading.assessed, np.nan_to_num(years.pf, nan=-1), -2)))
        status, advice = _status(ageing, reading, answer, years, place, key)
        result = Result(
            **_headline(years, errors, place, answer.totals),
            status=status,
            evaluations=answer.evaluations * reading.length,
            method="mc" if is_crude else "is",
            message=f"crude Monte Carlo over {reading.length:,} years"
            if is_crude
            else f"importance sampling over {reading.length:,} years at once, checked by "
            "independent pilot runs",
            alpha=_alpha(ageing, answer, place),
            evidence_probability=_evidence_probability(ageing, reading, answer.totals),
            details={**years._details(place), "samples": answer.totals.size},
            years=years if status == Status.OK else None,
        )
        reached = reading.achieved(answer.totals)
    result = finish(result, {status: advice})
    if not years.converged.all():
        warn(
            f"Too few failures, or none, were found to give beta for "
            f"{listed(years.year[~years.converged])}. They count as safe in the lowest beta."
        )
    # A test that a search far into the tails could not make fail has no risk to speak of.
    unknown = np.isnan(years.test_pf[reading.tested]) & ~reading.split(answer.unreached)[2]
    if unknown.any():
        warn(
            f"Too few samples fail in the tests of {listed(years.year[reading.tested[unknown]])} "
            "to give their risk, which counts as zero in test_pf. Use the automatic method, or "
            "more samples."
        )
    if goal.cov is not None and reached > goal.cov:
        warn(
            f"Sampling stopped at its cap, with some year's CoV {reached / goal.cov:.2g} times "
            "what was asked for. The errors hold. Raise samples to narrow them."
        )
    return result


def _years(timeline: Timeline, reading: _Reading, answer: Answer) -> tuple[Years, Array]:
    """Also the standard errors of the annual log-odds."""
    totals = answer.totals
    log_odds = np.where(reading.is_known(totals), reading.log_odds(totals.means), np.nan)
    errors = totals.error(reading.log_odds)
    pf, cov = reading.split(probability_of(log_odds)), errors * probability_of(-log_odds)
    tests = np.full((2, reading.length), np.nan)
    tests[:, reading.tested] = pf[2], reading.split(cov)[2]
    beta = beta_of(log_odds[: reading.length])
    covs = (*reading.split(cov)[:2], tests[1])
    years = Years(timeline._years, reading.assessed, beta, pf[0], pf[1], tests[0], *covs)
    return years, errors[: reading.length]


def _headline(years: Years, errors: Array, place: int, totals: Totals) -> dict[str, Any]:
    assert years.cov is not None
    half = errors[place] * student_quantile(np.count_nonzero(totals.samples) - 1.0)
    edges = np.log(years.pf[place]) - np.log1p(-years.pf[place]) + np.array([-half, half])
    return {
        "beta": years.beta[place],
        "pf": years.pf[place],
        "cov": years.cov[place],
        "pf_interval": tuple(probability_of(edges)) if years.converged[place] else None,
        "beta_interval": tuple(beta_of(edges)[::-1]) if years.converged[place] else None,
    }


def _alpha(ageing: Ageing, answer: Answer, place: int) -> Any:
    """From the way in which that year's failures differ from its survivors."""
    slope = answer.centre(len(ageing.times) + place) - answer.centre(place)
    slope = slope[: ageing.transform.dimension]
    if not np.linalg.norm(slope) > 0.3:
        return None
    return ageing.in_year(ageing.times[place]).transform.importance(slope, 0 * slope)


def _evidence_probability(ageing: Ageing, reading: _Reading, totals: Totals) -> float | None:
    if not (evidence := ageing.problem.evidence):
        return None
    if any(item._is_measurement for item in evidence):
        return np.nan
    return min(totals.means[[0, reading.length], 0].sum(), 1)


def _status(
    ageing: Ageing, reading: _Reading, answer: Answer, years: Years, place: int, key: random.Key
) -> tuple[Status, str]:
    means, (failing, standing, _) = answer.totals.means, reading.split(answer.totals.effective)
    undefined = np.nan_to_num(means[:, 1] / means[:, 0]) > 0.003
    is_impossible = bool(ageing.problem.evidence) and failing[0] + standing[0] == 0
    extinct = reading.assessed & (standing < FEWEST_EFFECTIVE)
    # A year that is not resolved may be left aside only if it cannot be the lowest.
    rough = probability_of(reading.log_odds(means)[: reading.length])
    unsure = reading.assessed & ~years.converged & ~answer.unreached[: reading.length]
    unsure &= ~(np.where(failing > 0, 10 * rough, 3 / answer.totals.size) < years.pf[place])
    unsure &= (failing > 0) | ~answer.is_searched[: reading.length]
    advice = {
        Status.PRECISION: precision.ADVICE,
        Status.NOT_A_NUMBER: "The limit state, a test or the evidence is NaN at enough samples to "
        "matter. Look for the root or logarithm of a negative number, in late years too.",
        Status.DISAGREEMENT: "The estimate and independent pilot runs disagree: one of them misses "
        "a failure region. Split the limit state into a system of simpler ones.",
        Status.IMPOSSIBLE_EVIDENCE: blame(ageing.problem, key) if is_impossible else "",
        Status.NO_FAILURE: "No failure was found in any year that is assessed, so there is no beta "
        "to give. Check that annual names the loads that are drawn anew each year: if nothing "
        "changes, a structure that has stood for a year stands for ever.",
        Status.UNSTABLE: f"Too few samples survive until {years.year[np.argmax(extinct)]}. Check "
        "the tests' loads and the signs: a margin is positive where it is safe."
        if extinct.any()
        else f"Too few samples fail in {listed(years.year[unsure])} for the error to be known. "
        "Use the automatic method, or more samples.",
    }
    status = first_status(
        (precision.is_unresolved(ageing.problem, years.beta[place]), Status.PRECISION),
        (undefined.any(), Status.NOT_A_NUMBER),
        (answer.disagrees, Status.DISAGREEMENT),
        (is_impossible, Status.IMPOSSIBLE_EVIDENCE),
        (extinct.any(), Status.UNSTABLE),
        (answer.unreached[: reading.length][reading.assessed].all(), Status.NO_FAILURE),
        (unsure.any() or not years.converged[place], Status.UNSTABLE),
    )
    return Status(int(status)), advice.get(Status(int(status)), "")
