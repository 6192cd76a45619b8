"""What the trials of a search show: why there is no answer, or that there is a second."""

import itertools
import math

from jaxrel.assessment.search import Search
from jaxrel.methods.result import warn


def unreachable(search: Search, name: str) -> str:
    trials, best = search.trials, search.best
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
            f"Beta stays at {best.beta:.2f} for {span}, so the target of {search.target:g} is "
            f"not crossed. Check that the limit state or the evidence uses {name}."
        )
    place = f"beta = {best.beta:.2f}, at {name} = {best.value:z.4g}"
    if best.beta > search.target:
        return (
            f"Beta is above the target of {search.target:g} for every {span} that was tried, so "
            f"the target sets no limit on it. The lowest is {place}."
        )
    index = trials.index(best)
    ends = [t for t in trials[max(index - 1, 0) : index + 2] if math.isnan(t.beta)]
    beyond = f" At {ends[0].value:z.4g} there is no result: {ends[0].message}" if ends else ""
    return (
        f"No {span} reaches the target of {search.target:g}. The best attainable is {place}. "
        f"Solve for another quantity, or lower the target.{beyond}"
    )


def mention_other_crossings(search: Search, name: str, value: float) -> None:
    clear = [t for t in search.trials if abs(t.beta - search.target) > max(4 * t.error, 1e-4)]
    for low, high in itertools.pairwise(clear):
        crosses = (low.beta > search.target) != (high.beta > search.target)
        if crosses and not low.value <= value <= high.value:
            warn(
                f"Beta also crosses the target for {name} between {low.value:.4g} and "
                f"{high.value:.4g}. Limit the search to find that value."
            )
