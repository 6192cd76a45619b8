"""FORM and SORM for many cases at once, in kernels of one size on every local device."""

import functools
from collections.abc import Callable, Collection
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxrel.methods.approximations.analysis import approximate, is_joint, would_warn
from jaxrel.methods.approximations.sorm import formulae_disagree
from jaxrel.methods.devices import compiler_options, on_cpu
from jaxrel.methods.statement import state
from jaxrel.studies import outcomes
from jaxrel.studies.cases import Values
from jaxrel.studies.study import APPROXIMATIONS, Study, Subject
from jaxrel.updating.timeline import Timeline

MOST_DIRECT = 2_000
"""So many direct calls take about as long as compiling a batch."""
_NUMBERS = 2**21
"""In the largest array of a batch, to bound its memory."""
_JOINT_CASES = 64


def batch_size(subject: Subject, method: str, varied: Collection[str], count: int) -> int | None:
    """How many cases go through a kernel at once, or None if direct calls serve better."""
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
    size = max(_NUMBERS // width, 1)
    return min(size, _JOINT_CASES) if is_joint(problem) else size


@functools.lru_cache(maxsize=4)
def _kernel(study: Study) -> Callable[[Values], Any]:
    subject = study.subject

    def solve(changes: Values) -> tuple[dict[str, Any], Any]:
        problem = state(
            subject.model.replace(changes), subject.limit_state, subject.given
        ).problem()
        found = approximate(problem, None, study.options["method"])
        has_warning = would_warn(problem, found) | formulae_disagree(found.result)
        return outcomes.of_result(found.result), has_warning

    mesh, cases = Mesh(np.array(jax.local_devices()), ("cases",)), PartitionSpec("cases")
    return jax.jit(
        jax.shard_map(jax.vmap(solve), mesh=mesh, in_specs=cases, out_specs=cases, check_vma=False),
        compiler_options=compiler_options(),
    )


def in_batches(study: Study, values: Values, chunk: int) -> tuple[outcomes.Outcomes, np.ndarray]:
    """The outcomes of at most ``chunk`` cases, with no message, and which have a warning."""
    assert study.batch_size is not None
    count, devices = len(next(iter(values.values()))), jax.local_device_count()
    batches = -(-chunk // (study.batch_size if on_cpu() else study.batch_size * devices))
    # The size follows from the chunk, so that a short last one compiles nothing again.
    size = -(-chunk // (batches * devices)) * devices
    found, has_warning = outcomes.blank(study.fields, count), np.zeros(count, bool)
    for start in range(0, count, size):
        padded = np.minimum(np.arange(start, start + size), count - 1)
        batch, flags = _kernel(study)({name: column[padded] for name, column in values.items()})
        has_warning[start : start + size] = np.asarray(flags)[: count - start]
        for name, column in batch.items():
            found[name][start : start + size] = np.asarray(column)[: count - start]
    return found, has_warning
