"""What the trials of a search show: why there is no answer, or that there is a second."""

import itertools
import math
from collections.abc import Sequence

from jaxrel.assessment.solving.trials import Stage, Step, Trial
from jaxrel.methods.result import warn


def why_not(
    end: Step, trials: Sequence[Trial], best: Trial | None, name: str, target: float
) -> str:
    """``trials`` are in ascending order."""

    def at(value: float) -> Trial:
        return min(trials, key=lambda trial: abs(trial.value - value))

    check = at(float(end.value))
    match int(end.stage):
        case Stage.JUMP:
            return _jump(trials, at(float(end.span[0])), at(float(end.span[1])), name, target)
        case Stage.FLAT:
            return (
                f"Beta is within its sampling error of the target at {name} = {end.value:.4g}, "
                "but is not seen to cross it there: it is flat, turns back, or ends. Use a "
                "smaller cov, or another target."
            )
        case Stage.REFUTED if check.message:
            return (
                f"Beta passes the target near {name} = {check.value:.6g}, but there is no result "
                f"there. {check.message}"
            )
        case Stage.REFUTED:
            return (
                f"The search ended at {name} = {check.value:.6g}, but a check there gives beta = "
                f"{check.beta:.3f}. Beta may jump there: look at it with a sweep."
            )
    return _unreachable(trials, best, name, target)


def _jump(trials: Sequence[Trial], low: Trial, high: Trial, name: str, target: float) -> str:
    between = [t for t in trials if low.value <= t.value <= high.value and t.message]
    if between:
        return (
            f"Beta passes the target for {name} from {low.value:.6g} to {high.value:.6g}, but "
            f"cannot be followed there. At {between[0].value:.6g}: {between[0].message}"
        )
    return (
        f"Beta jumps past the target of {target:g}, from {low.beta:.2f} at {name} = "
        f"{low.value:.6g} to {high.beta:.2f} at {high.value:.6g}. No value gives the target "
        "itself: take one on the safe side."
    )


def _unreachable(trials: Sequence[Trial], best: Trial | None, name: str, target: float) -> str:
    known = [trial for trial in trials if not math.isnan(trial.beta)] or trials
    span = f"{name} from {known[0].value:z.4g} to {known[-1].value:z.4g}"
    if best is None:
        reason = known[len(known) // 2].message or "Every sample failed."
        return f"There is no beta for any {span}. {reason}"
    finite = [trial for trial in known if math.isfinite(trial.beta)]
    if len(finite) == len(known) > 2 and all(
        abs(trial.beta - best.beta) <= max(6 * math.hypot(trial.error, best.error), 1e-5)
        for trial in finite
    ):
        return (
            f"Beta stays at {best.beta:.2f} for {span}, so the target of {target:g} is "
            f"not crossed. Check that the limit state or the evidence uses {name}."
        )
    place = f"beta = {best.beta:.2f}, at {name} = {best.value:z.4g}"
    if best.beta > target:
        return (
            f"Beta is above the target of {target:g} for every {span} that was tried, so "
            f"the target sets no limit on it. The lowest is {place}."
        )
    index = trials.index(best)
    ends = [t for t in trials[max(index - 1, 0) : index + 2] if math.isnan(t.beta)]
    beyond = f" At {ends[0].value:z.4g} there is no result: {ends[0].message}" if ends else ""
    return (
        f"No {span} reaches the target of {target:g}. The best attainable is {place}. "
        f"Solve for another quantity, or lower the target.{beyond}"
    )


def mention_other_crossings(
    trials: Sequence[Trial], value: float, name: str, target: float
) -> None:
    clear = [t for t in trials if abs(t.beta - target) > max(4 * t.error, 1e-4)]
    for low, high in itertools.pairwise(clear):
        crosses = (low.beta > target) != (high.beta > target)
        if crosses and not low.value <= value <= high.value:
            warn(
                f"Beta also crosses the target for {name} between {low.value:.4g} and "
                f"{high.value:.4g}. Limit the search to find that value."
            )
