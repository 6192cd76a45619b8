"""A chunk of cases: the unit that is solved, sent to a worker, and saved."""

import collections
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxrel.methods.result import Status
from jaxrel.studies.sweeps import outcomes
from jaxrel.studies.sweeps.batches import in_batches
from jaxrel.studies.sweeps.cases import Values
from jaxrel.studies.sweeps.outcomes import Outcomes
from jaxrel.studies.sweeps.study import Study

_EXPLAINED = 16
"""Of the cases in a chunk that FORM or SORM flagged alike, so many get a direct call's message."""
_CAUSES = {
    Status.OK: "There are several design points, or the surface is hard to approximate.",
    Status.IMPOSSIBLE_EVIDENCE: "No state agrees with the evidence.",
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


class Chunk(NamedTuple):
    number: int
    outcomes: Outcomes
    from_origin: bool = False
    """Whether it is a stored batch of the first release, which searched from one start only."""


def chunk_size(study: Study, count: int) -> int:
    """The same whatever the number of workers, so that the results are too."""
    if study.batch_size is None:
        return min(max(count // 64, 1), 64)
    # A sampled case can take a second, and a chunk is what an interruption loses.
    return min(max(-(-count // 8), 64), 256 if study.is_sampled else 16384)


def solve_chunk(study: Study, task: Task, tick: Callable[[int], None] = lambda done: None) -> Chunk:
    """``tick`` hears how many cases are done, if they are done one by one."""

    def direct(index: int) -> dict[str, Any]:
        return study.solve({name: float(column[index]) for name, column in task.values.items()})

    if study.batch_size:
        found, has_warning = in_batches(study, task.values, task.size)
        _explain(found, has_warning, direct, task.size if study.is_sampled else _EXPLAINED)
        return Chunk(task.number, found)
    count = len(next(iter(task.values.values())))
    found = outcomes.blank(study.fields, count)
    for index in range(count):
        outcomes.put(found, index, direct(index))
        tick(index + 1)
    return Chunk(task.number, found)


def _explain(
    found: Outcomes, has_warning: np.ndarray, direct: Callable[[int], Any], most: int
) -> None:
    """Give every case that is flagged or has a warning a message, ``most`` of a kind in full."""
    explained: collections.Counter[int] = collections.Counter()
    flagged = np.flatnonzero((found["status"] != Status.OK) | has_warning)
    # In order, the direct calls would be spent on one end of the chunk.
    for index in np.random.RandomState(0).permutation(flagged).tolist():
        status = int(found["status"][index])
        if explained[status] < most:
            outcomes.put(found, index, direct(index))
            explained[status] += 1
        else:
            cause = _CAUSES.get(Status(status), "No smooth design point was found.")
            found["message"][index] = f"{cause} Run this case alone for details."
