"""A chunk of cases: the unit that is solved, sent to a worker, and saved.

A batch searches from the origin alone, where a direct call searches from many starts. So
some cases of each batch are also called directly, and a difference calls for more starts.
"""

import collections
import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxrel.methods.result import Status
from jaxrel.probability.arrays import float_type
from jaxrel.studies import outcomes
from jaxrel.studies.batches import SEVERAL_STARTS, in_batches
from jaxrel.studies.cases import Values
from jaxrel.studies.outcomes import Outcomes
from jaxrel.studies.study import Study

DIRECT = 0
"""In place of a number of starts: every case was a direct call."""
_SCATTERED, _DIRECTIONS = 6, 4
_VAIN_RETRIES = 16
"""Of the cases in a chunk that a batch flagged alike, so many may fail again directly."""
_SEVERAL = (
    "A search from the origin alone gives another result: there may be several design points. "
    "Check it by sampling."
)
_CAUSES = {
    Status.NOT_A_NUMBER: "A parameter is invalid, or the limit state is NaN.",
    Status.NO_FAILURE: "No failure was found.",
    Status.CURVATURE: "The surface is too curved for this method.",
    Status.PRECISION: "The failure probability is too small for float32.",
}


class Task(NamedTuple):
    number: int
    values: Values
    size: int
    """Of a full chunk."""
    starts: int
    """The fewest to search from, or ``DIRECT``."""


class Chunk(NamedTuple):
    number: int
    outcomes: Outcomes
    starts: int
    """From how many the batch searched, or ``DIRECT``."""


def chunk_size(study: Study, count: int) -> int:
    """The same whatever the number of workers, so that the results are too."""
    if study.batching is None:
        return min(max(count // 64, 1), 64)
    return min(max(-(-count // 8), 64), 16384)


def starts_in_doubt(study: Study) -> int:
    """What takes over if a search from the origin is not enough."""
    return SEVERAL_STARTS if study.batching and study.batching.from_several else DIRECT


def solve_chunk(study: Study, task: Task, tick: Callable[[int], None] = lambda done: None) -> Chunk:
    """``tick`` hears how many cases are done, if they are done one by one."""
    count = len(next(iter(task.values.values())))

    @functools.cache
    def direct(index: int) -> dict[str, Any]:
        return study.solve({name: float(column[index]) for name, column in task.values.items()})

    if study.batching and task.starts != DIRECT and (chunk := _checked_batch(study, task, direct)):
        return chunk
    found = outcomes.blank(study.fields, count)
    for index in range(count):
        outcomes.put(found, index, direct(index))
        tick(index + 1)
    return Chunk(task.number, found, DIRECT)


def _checked_batch(study: Study, task: Task, direct: Callable[[int], Any]) -> Chunk | None:
    """The chunk from the fewest starts that agree with direct calls, if any do."""
    checked: set[int] = set()
    from_origin = found = in_batches(study, task.values, 1, task.size)
    for starts in (1,) if starts_in_doubt(study) == DIRECT else (1, SEVERAL_STARTS):
        if starts > 1:
            found = in_batches(study, task.values, starts, task.size)
            found["message"][~_agree(found["beta"], from_origin["beta"])] = _SEVERAL
        checked.update(_telling_cases(task, found["beta"]))
        # Several starts are the last resort, and the cases that they flag are retried anyway.
        claimed = [i for i in checked if starts == 1 or found["status"][i] == Status.OK]
        if starts >= task.starts and all(_confirms(direct(i), found, i) for i in claimed):
            _retry(found, direct)
            for index in checked:
                outcomes.put(found, index, direct(index))
            return Chunk(task.number, found, starts)
    return None


def _agree(beta: Any, other: Any) -> Any:
    tolerance = 1e-5 if float_type() == np.float64 else 2e-3
    return np.isclose(beta, other, rtol=tolerance, atol=tolerance, equal_nan=True)


def _confirms(case: dict[str, Any], found: Outcomes, index: int) -> bool:
    return bool(_agree(case.get("beta", np.nan), found["beta"][index]))


def _telling_cases(task: Task, beta: np.ndarray) -> Iterable[int]:
    """The extremes of beta, corners of the ranges, and cases at random."""
    random = np.random.RandomState(task.number)
    values = np.stack(list(task.values.values()), axis=1)
    values = (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)
    signs = random.choice([-1.0, 1.0], (values.shape[1], _DIRECTIONS))
    # The first two directions differ, so that all four corners of a plane are among them.
    signs[:, 1] = signs[:, 0] * np.where(np.arange(len(signs)) == task.number % len(signs), -1, 1)
    reach = np.column_stack([beta, values @ signs])
    ends = [np.argmax(np.nan_to_num(side * reach, nan=-np.inf), axis=0) for side in (1, -1)]
    return np.concatenate([*ends, random.randint(len(beta), size=_SCATTERED)]).tolist()


def _retry(found: Outcomes, direct: Callable[[int], Any]) -> None:
    """Give flagged cases the fallbacks of a direct call, or at least its message."""
    failures: collections.Counter[int] = collections.Counter()
    flagged = np.flatnonzero(found["status"] != Status.OK)
    # In order, the retries would be spent on one end of the chunk.
    for index in np.random.RandomState(0).permutation(flagged).tolist():
        status = int(found["status"][index])
        if failures[status] < _VAIN_RETRIES:
            outcomes.put(found, index, direct(index))
            failures[status] += bool(found["status"][index] != Status.OK)
        else:
            cause = _CAUSES.get(Status(status), "No smooth design point was found.")
            found["message"][index] = f"{cause} Run this case alone for details."
