"""The events of a timeline, as one family for sampling."""

import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrel.errors import InputError
from jaxrel.methods.problem import opposite
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.family import Family
from jaxrel.probability.arrays import Array, is_traced
from jaxrel.probability.node import static
from jaxrel.updating.ageing import Ageing
from jaxrel.updating.timeline import Timeline


class History(Family):
    """For each year: failing first in it, and surviving it. Then failing in each year's tests."""

    ageing: Ageing
    tested: Array
    """The places of the years with tests."""
    tests: tuple[tuple[int, ...], ...] = static()
    """For each of those years, the places of its tests among the others of ``ageing``."""

    @property
    def dimension(self) -> int:
        return self.ageing.problem.dimension

    @property
    def noise_shape(self) -> tuple[int, int]:
        return len(self.ageing.times), self.ageing.transform.width

    @property
    def count(self) -> int:
        return 2 * len(self.ageing.times) + len(self.tests)

    def with_nan(self, u: Array, noise: Array) -> tuple[list[Array], Array]:
        """Also whether a NaN mattered. It counts as a failure, and as evidence that holds."""
        ageing, times = self.ageing, self.ageing.times[self.tested]
        in_tests = [
            [
                jnp.stack([ageing.other(index, values) for index in indices]).min()
                for values in (ageing.values(u, t), ageing.values(u, t, noise[place]))
            ]
            for t, place, indices in zip(times, self.tested, self.tests, strict=True)
        ]

        def year(state: tuple[Array, Array], t: Array, *margins: Array) -> Any:
            (standing, undefined), (aimed, passing) = state, margins
            for when, (own, other) in zip(times, in_tests, strict=True):
                aimed = jnp.where(t == when, jnp.minimum(aimed, own), aimed)
                passing = jnp.where(t == when, jnp.minimum(passing, other), passing)
            undefined |= (standing <= 0) & (jnp.isnan(aimed) | jnp.isnan(passing))
            after = jnp.maximum(standing, opposite(defined(passing)))
            return (after, undefined), (jnp.maximum(defined(aimed), standing), after)

        evidence = ageing.evidence(u)
        start = defined(evidence), jnp.isnan(evidence)
        (_, undefined), (failing, standing) = ageing.through_years(u, noise, year, start)
        tests = [
            jnp.maximum(defined(own), jnp.where(place > 0, standing[place - 1], start[0]))
            for place, (own, _) in zip(self.tested, in_tests, strict=True)
        ]
        return [failing, standing, *([jnp.stack(tests)] if tests else [])], undefined

    def margins(self, u: Array, noise: Array) -> list[Array]:
        return self.with_nan(u, noise)[0]

    def outcomes(self, u: Array, noise: Array) -> tuple[list[Array], Array]:
        margins, undefined = self.with_nan(u, noise)
        return [part <= 0 for part in margins], jnp.stack([jnp.ones(()), undefined])


def history_of(ageing: Ageing, timeline: Timeline) -> History:
    """The tests of the timeline are the first of the others of ``ageing``."""
    places = itertools.count()
    tests = tuple(tuple(next(places) for _ in margins) for margins in timeline.tests.values())
    return History(ageing, np.array(list(timeline.tests), np.int32) - timeline.first_year, tests)


def defined(margin: Array) -> Array:
    return jnp.where(jnp.isnan(margin), 0, margin)


def require_known_numbers(ageing: Ageing, key: random.Key, what: str) -> None:
    if is_traced(ageing, key):
        raise InputError(
            f"{what} adapts its sampling as it goes, which jit, vmap and grad cannot follow. Call "
            "it in a loop, which compiles nothing again. A timeline also takes method='form'."
        )
