"""Getting every chunk of a study done: from its checkpoint, here, or on a cluster."""

import contextlib
from collections.abc import Callable, Iterable, Iterator

from jaxrel.methods import progress
from jaxrel.studies import outcomes
from jaxrel.studies.cases import Cases
from jaxrel.studies.checkpoint import Checkpoint
from jaxrel.studies.chunks import Chunk, Task, solve_chunk
from jaxrel.studies.study import Study


def complete(
    study: Study,
    cases: Cases,
    size: int,
    checkpoint: Checkpoint | None,
    workers: int | None,
    scheduler: str | None,
) -> outcomes.Outcomes:
    """The outcomes of all cases, in chunks of ``size``."""
    found, waiting = outcomes.blank(study.fields, len(cases)), set(range(-(-len(cases) // size)))
    done = 0

    def enter(chunk: Chunk) -> None:
        nonlocal done
        for name, column in chunk.outcomes.items():
            found[name][chunk.number * size :][: len(column)] = column
        waiting.discard(chunk.number)
        done += len(chunk.outcomes["status"])

    def report(more: int = 0) -> None:
        progress.report(done + more, len(cases))

    def solve_here(tasks: Iterable[Task]) -> Iterator[Chunk]:
        return (solve_chunk(study, task, report) for task in tasks)

    for chunk in checkpoint.chunks(study.fields, len(cases)) if checkpoint else ():
        enter(chunk)
    report()
    tasks = (Task(n, cases.values(n * size, (n + 1) * size), size) for n in sorted(waiting))
    with contextlib.ExitStack() as stack:
        solve: Callable[[Iterable[Task]], Iterator[Chunk]] = solve_here
        if waiting and (workers is not None or scheduler is not None):
            from jaxrel.studies.cluster import solver

            solve = stack.enter_context(solver(study, workers, scheduler))
        for chunk in solve(tasks):
            if checkpoint:
                checkpoint.save(chunk)
            enter(chunk)
            report()
    return found
