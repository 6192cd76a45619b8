"""Getting every chunk of a study done: from its checkpoint, here, or on a cluster."""

import contextlib
from collections.abc import Callable, Iterable, Iterator

from jaxrel.methods import progress
from jaxrel.methods.result import warn
from jaxrel.studies import outcomes
from jaxrel.studies.batches import SEVERAL_STARTS
from jaxrel.studies.cases import Cases
from jaxrel.studies.checkpoint import Checkpoint
from jaxrel.studies.chunks import DIRECT, Chunk, Task, solve_chunk, starts_in_doubt
from jaxrel.studies.study import Study


class _Ledger:
    """The outcomes so far, and from how many starts each finished chunk has searched."""

    def __init__(self, study: Study, cases: Cases, size: int) -> None:
        self.cases, self.size, self.done = cases, size, 0
        self.outcomes = outcomes.blank(study.fields, len(cases))
        self.starts: dict[int, int] = {}
        self.in_doubt = starts_in_doubt(study)

    def enter(self, chunk: Chunk) -> None:
        for name, column in chunk.outcomes.items():
            self.outcomes[name][chunk.number * self.size :][: len(column)] = column
        self.starts[chunk.number] = chunk.starts
        self.done += len(chunk.outcomes["status"])

    def report(self, more: int = 0) -> None:
        progress.report(self.done + more, len(self.cases))

    def doubts_the_origin(self) -> bool:
        """Whether some chunk needed more than the origin. Others may have missed the need."""
        return any(starts != 1 for starts in self.starts.values())

    def open_chunks(self) -> list[int]:
        if self.doubts_the_origin():
            for number in [number for number, starts in self.starts.items() if starts == 1]:
                del self.starts[number]
                self.done -= min(self.size, len(self.cases) - number * self.size)
        count = -(-len(self.cases) // self.size)
        return [number for number in range(count) if number not in self.starts]

    def tasks(self, numbers: list[int]) -> Iterator[Task]:
        starts = self.in_doubt if self.doubts_the_origin() else 1
        for number in numbers:
            values = self.cases.values(number * self.size, (number + 1) * self.size)
            yield Task(number, values, self.size, starts)


def complete(
    study: Study,
    cases: Cases,
    size: int,
    checkpoint: Checkpoint | None,
    workers: int | None,
    scheduler: str | None,
) -> outcomes.Outcomes:
    """The outcomes of all cases, in chunks of ``size``."""
    ledger = _Ledger(study, cases, size)
    for chunk in checkpoint.chunks(study.fields, len(cases)) if checkpoint else ():
        ledger.enter(chunk)
    numbers = ledger.open_chunks()
    ledger.report()

    def solve_here(tasks: Iterable[Task]) -> Iterator[Chunk]:
        return (solve_chunk(study, task, ledger.report) for task in tasks)

    with contextlib.ExitStack() as stack:
        solve: Callable[[Iterable[Task]], Iterator[Chunk]] = solve_here
        if numbers and (workers is not None or scheduler is not None):
            from jaxrel.studies.cluster import solver

            solve = stack.enter_context(solver(study, workers, scheduler))
        while numbers:
            for chunk in solve(ledger.tasks(numbers)):
                if checkpoint:
                    checkpoint.save(chunk)
                ledger.enter(chunk)
                ledger.report()
            numbers = ledger.open_chunks()
    if {DIRECT, SEVERAL_STARTS} <= set(ledger.starts.values()):
        warn(
            f"Batches searched from {SEVERAL_STARTS} starts, and in places direct calls found "
            "other design points and replaced them. Elsewhere some may have been missed. Check "
            "the cases that matter with a smaller sweep, or by sampling."
        )
    return ledger.outcomes
