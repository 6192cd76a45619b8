"""Crude Monte Carlo: failure, safety and the evidence are counted on the same samples."""

import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.methods.devices import kernel
from jaxrel.methods.sampling import random, tally
from jaxrel.methods.sampling.estimate import Estimate, Goal, Route
from jaxrel.methods.sampling.event import EITHER, FAILURE, SAFETY, Event
from jaxrel.methods.sampling.importance import chunk_for
from jaxrel.probability.arrays import as_array


class Crude(tally.Sampler):
    def draw(self, event: Event, key: random.Key) -> tally.Draw:
        return tally.Draw(random.normals(key, (event.problem.dimension, self.size), self.sampling))


def count(
    event: Event, goal: Goal, key: random.Key
) -> tuple[Int[Array, ""], Estimate, Estimate, Float[Array, ""]]:
    """The rarer side, its estimate, that of the evidence, and the error of their quotient."""
    most = 10**6 if event.problem.is_external else 10**9
    sampler, pace = (
        Crude(chunk_for(event.problem, goal), goal.sampling or "random"),
        tally.Pace(most, most / 10),
    )
    sides = as_array(np.array([FAILURE, SAFETY, EITHER]))
    sums = tally.sample(event, sampler, sides, pace, goal, key)
    side, error = _rarer(sums[0])
    rare, evidence = (
        tally.read(event, sums, row, pace).changed(route=Route.CRUDE) for row in (side, EITHER)
    )
    return side, rare, evidence.changed(samples=0, evaluations=0, nan_samples=0, undefined=0), error


@kernel(quick=True)
def _rarer(sums: tally.Tally) -> tuple[Array, Array]:
    side = (sums.sums[SAFETY] < sums.sums[FAILURE]).astype(np.int32)
    return side, tally.ratio(sums, side, int(EITHER))[1]
