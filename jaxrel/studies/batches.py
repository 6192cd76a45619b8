"""FORM and SORM for many cases at once, in kernels of one size on every local device."""

import functools
from collections.abc import Callable, Collection
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxrel.methods.approximations.form import form
from jaxrel.methods.approximations.sorm import sorm
from jaxrel.methods.devices import compiler_options, on_cpu
from jaxrel.methods.statement import state
from jaxrel.studies import outcomes
from jaxrel.studies.cases import Values
from jaxrel.studies.study import APPROXIMATIONS, Batching, Study, Subject
from jaxrel.updating.timeline import Timeline

SEVERAL_STARTS = 17
MOST_DIRECT = 500
"""So many direct calls take about as long as compiling a batch."""
MOST_DIRECT_IN_DOUBT = 10_000
"""Up to here, two minutes of direct calls are better than a batch that may miss a point."""
_KEPT = ("beta", "pf", "status", "evaluations")
_NUMBERS = 2**21
"""In the largest array of a batch, to bound its memory."""


def batching(subject: Subject, method: str, varied: Collection[str], count: int) -> Batching | None:
    """The sizes of the batches, or None if direct calls serve better."""
    if method not in APPROXIMATIONS or count <= MOST_DIRECT or not subject.is_batchable(varied):
        return None
    if isinstance(subject.limit_state, Timeline):
        return None
    problem = state(subject.model, subject.limit_state, subject.given).problem()
    if problem.is_external:
        return None
    width = problem.dimension * problem.component_count
    # Curvatures, and the correlations of components, take a matrix for each case.
    width *= problem.dimension if method == "sorm" else problem.component_count
    from_origin, from_several = (max(_NUMBERS // (width * n), 1) for n in (1, SEVERAL_STARTS**2))
    return Batching(from_origin, from_several if count > MOST_DIRECT_IN_DOUBT else None)


@functools.lru_cache(maxsize=4)
def _kernel(study: Study, starts: int) -> Callable[[Values], Any]:
    subject = study.subject
    method = form if study.options["method"] == "form" else sorm

    def solve(changes: Values) -> dict[str, Any]:
        model = subject.model.replace(changes)
        result = method(model, subject.limit_state, given=subject.given, starts=starts)
        return {name: getattr(result, name) for name in _KEPT}

    mesh, cases = Mesh(np.array(jax.local_devices()), ("cases",)), PartitionSpec("cases")
    return jax.jit(
        jax.shard_map(jax.vmap(solve), mesh=mesh, in_specs=cases, out_specs=cases, check_vma=False),
        compiler_options=compiler_options(),
    )


def in_batches(study: Study, values: Values, starts: int, chunk: int) -> outcomes.Outcomes:
    """The outcomes of at most ``chunk`` cases, searched from so many starts, with no message."""
    assert study.batching is not None
    count, devices = len(next(iter(values.values()))), jax.local_device_count()
    room = study.batching.from_origin if starts == 1 else study.batching.from_several or 1
    batches = -(-chunk // (room if on_cpu() else room * devices))
    # The size follows from the chunk, so that a short last one compiles nothing again.
    size = -(-chunk // (batches * devices)) * devices
    found = outcomes.blank(study.fields, count)
    for start in range(0, count, size):
        padded = np.minimum(np.arange(start, start + size), count - 1)
        batch = _kernel(study, starts)({name: column[padded] for name, column in values.items()})
        for name, column in batch.items():
            found[name][start : start + size] = np.asarray(column)[: count - start]
    return found
