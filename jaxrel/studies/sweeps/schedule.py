"""Getting every chunk of a study done: from its checkpoint, here, or on a cluster."""

import contextlib
from collections.abc import Iterator

from jaxrel.methods import progress
from jaxrel.methods.result import Status, warn
from jaxrel.studies.sweeps import outcomes
from jaxrel.studies.sweeps.cases import Cases
from jaxrel.studies.sweeps.checkpoint import Checkpoint
from jaxrel.studies.sweeps.chunks import Chunk, Task, solve_chunk
from jaxrel.studies.sweeps.study import Study


def complete(
    study: Study,
    cases: Cases,
    size: int,
    checkpoint: Checkpoint | None,
    workers: int | None,
    scheduler: str | None,
) -> outcomes.Outcomes:
    """The outcomes of all cases, in chunks of ``size``."""
    found, count = outcomes.blank(study.fields, len(cases)), -(-len(cases) // size)
    finished: set[int] = set()
    from_origin: set[int] = set()
    done = 0

    def enter(chunk: Chunk) -> None:
        nonlocal done
        for name, column in chunk.outcomes.items():
            found[name][chunk.number * size :][: len(column)] = column
        done += len(chunk.outcomes["status"]) * (chunk.number not in finished)
        finished.add(chunk.number)

    def report(more: int = 0) -> None:
        progress.report(min(done + more, len(cases)), len(cases))

    def solve(numbers: set[int]) -> None:
        tasks = (Task(n, cases.values(n * size, (n + 1) * size), size) for n in sorted(numbers))
        with contextlib.ExitStack() as stack:
            chunks: Iterator[Chunk] = (solve_chunk(study, task, report) for task in tasks)
            if numbers and (workers is not None or scheduler is not None):
                from jaxrel.studies.sweeps.cluster import solver

                chunks = stack.enter_context(solver(study, workers, scheduler))(tasks)
            for chunk in chunks:
                if checkpoint:
                    checkpoint.save(chunk)
                enter(chunk)
                report()

    for chunk in checkpoint.chunks(study.fields, len(cases)) if checkpoint else ():
        enter(chunk)
        if chunk.from_origin:
            from_origin.add(chunk.number)
    report()
    solve(set(range(count)) - finished)
    # The release that wrote such chunks also let them stand only while no case cast doubt on them.
    if from_origin and ((found["status"] == Status.OK) & (found["message"] != "")).any():
        warn(
            f"{len(from_origin):,} chunks of the checkpoint are computed again. An earlier version "
            "searched them from one start, and some cases show that this may not be enough."
        )
        solve(from_origin)
    return found
