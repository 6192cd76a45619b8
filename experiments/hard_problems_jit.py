"""The hard problems again, each compiled whole with jit, on a seed that is traced.

The bounds are those of hard-problems. Compiling takes most of the time.
"""

from collections.abc import Iterator

import jax

import jaxrel as jr
from benchmarks.hard_problems import Known
from experiments import hard_problems
from experiments.comparison import Comparison


def compiled(known: Known) -> list[jr.Result]:
    def analyse(seed: jax.Array) -> jr.Result:
        return jr.reliability(known.model, known.limit_state, known.given, seed=seed)

    result = jax.device_get(jax.jit(analyse)(5))
    # Fifty such programs would exhaust the mappings that Linux allows a process.
    jax.clear_caches()
    return [result]


def comparisons() -> Iterator[Comparison]:
    return hard_problems.comparisons(compiled)
