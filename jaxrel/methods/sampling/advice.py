"""What to tell the user about a run that is doubtful, or has failed."""

import numpy as np

from jaxrel.methods import precision
from jaxrel.methods.problem import describe
from jaxrel.methods.result import Status, warn
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.chains import WIDE, explore
from jaxrel.methods.sampling.estimate import Goal
from jaxrel.methods.sampling.events import EITHER, Events, survey
from jaxrel.methods.sampling.summary import Run
from jaxrel.methods.sampling.tally import UNDEFINED
from jaxrel.probability.arrays import Array


def caution(run: Run, goal: Goal) -> None:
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


def why_not(run: Run, key: random.Key) -> str:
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
