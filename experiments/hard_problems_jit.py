"""The hard problems again, each compiled whole with jit, on a seed that is traced.

The bounds are those of hard-problems. Compiling takes most of the time.
"""

from collections.abc import Iterator

import jax

import jaxrel as jr
from benchmarks.hard_problems import Known
from experiments import hard_problems
from experiments.comparison import Comparison
from jaxrel.methods.devices import compiler_options

# The last two passes take half of the compiling, and gain nothing here.
_PASSES = "cpu-parallel-task-assigner,while-loop-invariant-code-motion,simplify-while-loops"
_OPTIONS = (compiler_options(long=False) or {}) | {"xla_disable_hlo_passes": _PASSES}


def compiled(known: Known) -> list[jr.Result]:
    def analyse(seed: jax.Array) -> jr.Result:
        return jr.reliability(known.model, known.limit_state, known.given, seed=seed)

    result = jax.device_get(jax.jit(analyse, compiler_options=_OPTIONS)(5))
    # Fifty such programs would exhaust the mappings that Linux allows a process.
    jax.clear_caches()
    return [result]


def comparisons() -> Iterator[Comparison]:
    return hard_problems.comparisons(compiled)
