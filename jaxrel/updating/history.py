"""The events of a timeline, as one family for sampling."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxrel.methods.devices import anywhere, as_array
from jaxrel.methods.problem import Problem, opposite
from jaxrel.methods.sampling.families.family import Family, Outcomes
from jaxrel.methods.sampling.lines import falling_root
from jaxrel.probability import standard_normal
from jaxrel.probability.arrays import frozen
from jaxrel.probability.distributions import law as laws
from jaxrel.probability.node import static
from jaxrel.updating.ageing import Ageing
from jaxrel.updating.timeline import TIME, Timeline

_REACH = 12.0
"""A load is followed so many standard normals to either side."""


class Failures(NamedTuple):
    """What one sample shows of each year."""

    failing: Float[Array, "years"]
    standing: Float[Array, "years"]
    annual: Float[Array, "years width"]
    """The mean of the annual normals in a failure."""
    culprits: Int[Array, "years"]


class History(Family):
    """For each year: failing first in it, and surviving it. Then failing in each year's tests."""

    ageing: Ageing
    tested: Int[Array, "tested"]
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

    @property
    def width(self) -> int:
        return super().width + 8 * self.ageing.problem.size

    def of_problem(self, problem: Problem) -> "History":
        return dataclasses.replace(self, ageing=dataclasses.replace(self.ageing, problem=problem))

    def integrated(self) -> tuple[Family, int] | None:
        if self.ageing.load is None:
            return None
        return Hazards(self.ageing, self.tested, self.tests), self.ageing.transform.once.dimension

    def _in_tests(self, u: Array, noise: Array | None = None) -> list[Array]:
        """By year with tests, their lowest margin. Without noise, ``u`` has the annual normals."""
        ageing, margins = self.ageing, []
        for place, indices in zip(self.tested, self.tests, strict=True):
            values = ageing.values(u, ageing.times[place], None if noise is None else noise[place])
            margins.append(jnp.stack([ageing.other(index, values) for index in indices]).min())
        return margins

    def with_nan(self, u: Array, noise: Array) -> tuple[list[Array], Bool[Array, ""]]:
        """Also whether a NaN mattered. It counts as a failure, and as evidence that holds."""
        ageing, times = self.ageing, self.ageing.times[self.tested]
        in_tests = self._in_tests(u), self._in_tests(u, noise)

        def year(state: tuple[Array, Array], t: Array, *margins: Array) -> PyTree:
            (standing, undefined), (aimed, passing) = state, margins
            for when, own, other in zip(times, *in_tests, strict=True):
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
            for place, own in zip(self.tested, in_tests[0], strict=True)
        ]
        return [failing, standing, *([jnp.stack(tests)] if tests else [])], undefined

    def margins(self, u: Array, noise: Array) -> list[Array]:
        return self.with_nan(u, noise)[0]

    def outcomes(self, u: Array, noise: Array) -> Outcomes:
        margins, undefined = self.with_nan(u, noise)
        return Outcomes([part <= 0 for part in margins], jnp.stack([jnp.ones(()), undefined]))

    def failures(self, u: Array, noise: Array) -> Failures:
        ageing, transform = self.ageing, self.ageing.transform
        own = u[transform.once.dimension : transform.dimension]
        culprits = lax.map(lambda t: ageing.culprit(ageing.values(u, t)), ageing.times)
        failing, standing = self.outcomes(u, noise).events[:2]
        return Failures(failing, standing, jnp.tile(own, (len(culprits), 1)), culprits)


class _Year(NamedTuple):
    """One year in service, given all that is drawn once."""

    hazard: Float[Array, ""]
    """The probability of failure. NaN if a margin is."""
    misfit: Float[Array, ""]
    ends: Float[Array, "2"]
    """The margins under the least and the greatest load."""
    culprit: Int[Array, ""]


class Hazards(History):
    """A `History` whose one annual variable, the load, is integrated out.

    In each year the structure is taken to fail on one side of a root in the load. The normal that
    the load had in ``u`` tests that, at one place anywhere within reach.
    """

    @property
    def is_integrated(self) -> bool:
        return True

    def _year(self, u: Array, lasting: Mapping[str, Array], t: Array) -> _Year:
        ageing, known = self.ageing, {**lasting, TIME: t}
        block = ageing.transform.only_annual(known)
        law, (name,), (shape,) = block.laws[0], block.names, block.shapes

        def load_at(level: Array | float) -> Array:
            return law.from_u(jnp.full(shape, level)).reshape(())

        def under(load: Array) -> dict[str, Array]:
            return known | {name: load.reshape(shape)}

        def margin(load: Array) -> Array:
            return ageing.margin(under(load))

        loads = [frozen(load_at(level)) for level in (-_REACH, 0.0, _REACH)]
        least, middle, greatest = map(margin, loads)
        is_upper = (middle > 0) != (greatest > 0)
        has_root = is_upper | ((middle > 0) != (least > 0))
        sign = jnp.where(is_upper == (middle > 0), 1.0, -1.0)
        far, at_far = (jnp.where(is_upper, *x) for x in ((loads[2], loads[0]), (greatest, least)))
        # Most margins are linear in the load, so that this is the root.
        guess = frozen(
            loads[1] + (far - loads[1]) * jnp.where(has_root, middle / (middle - at_far), 0)
        )
        tolerance = 1e-6 * abs(middle) + 100 * np.finfo(u.dtype).eps

        def solve(excess: Callable[[Array], Array], guess: Array) -> Array:
            is_bent = has_root & (abs(excess(guess)) > tolerance)

            def searched() -> Array:
                def falling(level: Array) -> Array:
                    return sign * excess(load_at(level)) * 3 / (abs(middle) + tolerance)

                low = jnp.where(is_upper, 0.0, -_REACH)
                start = jnp.clip(laws.to_u(law, guess.reshape(shape)).reshape(()), -3, 3)
                level = falling_root(falling, start, low, low + _REACH, is_bent)[0]
                return jnp.where(is_bent, load_at(level), guess)

            return lax.cond(anywhere(is_bent), searched, lambda: guess)

        root = lax.custom_root(
            lambda load: jnp.where(has_root, margin(load), load - guess),
            guess,
            solve,
            lambda linear, change: change / linear(jnp.ones_like(change)),
        )
        below = laws.log_tails(law, root.reshape(shape))[0].reshape(())
        hazard = jnp.where(sign > 0, -jnp.expm1(below), jnp.exp(below))
        hazard = jnp.where(has_root, hazard, middle <= 0)

        level = _REACH * (2 * standard_normal.cdf(u[ageing.transform.once.dimension]) - 1)
        tried = margin(load := load_at(level))
        is_belied = (tried <= 0) != jnp.where(has_root, sign * (load - root) >= 0, middle <= 0)
        misfit = (is_belied & (abs(tried) > 1e3 * tolerance)) | jnp.isnan(tried)
        misfit *= 2 * _REACH * jnp.exp(standard_normal.log_pdf(level))
        is_nan = jnp.isnan(least) | jnp.isnan(middle) | jnp.isnan(greatest)
        ends = jnp.stack([least, greatest])
        return _Year(jnp.where(is_nan, np.nan, hazard), misfit, ends, ageing.culprit(under(root)))

    def _years(self, u: Array) -> tuple[_Year, list[Array], Bool[Array, ""]]:
        """Also the probabilities of the events, and whether a NaN in a test mattered."""
        ageing, evidence, in_tests = self.ageing, self.ageing.evidence(u), self._in_tests(u)
        lasting, times = ageing.transform.lasting(u), ageing.times[self.tested]

        def year(before: Array, t: Array) -> tuple[Array, tuple[_Year, Array, Array]]:
            own = self._year(u, lasting, t)
            is_nan = jnp.isnan(own.hazard)
            hazard = jnp.where(is_nan, 1, own.hazard)
            for when, margin in zip(times, in_tests, strict=True):
                hazard = jnp.where((t == when) & ~(margin > 0), 1, hazard)
            own = own._replace(misfit=before * jnp.where(is_nan, 1, own.misfit))
            return before * (1 - hazard), (own, before * hazard, before * (1 - hazard))

        start = as_array(~(evidence > 0)).astype(u.dtype)
        years, failing, standing = lax.scan(year, start, ageing.times)[1]
        undefined, tests = jnp.isnan(evidence), []
        for place, margin in zip(self.tested, in_tests, strict=True):
            tests.append(jnp.where(margin > 0, 0, failing[place]))
            undefined |= jnp.isnan(margin) & (failing[place] > 0)
        return years, [failing, standing, *([jnp.stack(tests)] if tests else [])], undefined

    def outcomes(self, u: Array, noise: Array) -> Outcomes:
        years, events, undefined = self._years(u)
        return Outcomes(events, jnp.stack([jnp.ones(()), undefined]), years.misfit)

    def limits(self, u: Array, noise: Array) -> Array:
        """A hazard jumps if the margin crosses zero under all loads at once."""
        lasting = self.ageing.transform.lasting(u)
        ends = lax.map(lambda t: self._year(u, lasting, t).ends, self.ageing.times)
        others = jnp.stack([self.ageing.evidence(u), *self._in_tests(u)])
        return defined(jnp.append(others, ends))

    def failures(self, u: Array, noise: Array) -> Failures:
        years, (failing, standing, *_), _ = self._years(u)
        hazard = jnp.clip(jnp.nan_to_num(years.hazard), 1e-30, 1 - 1e-6)
        mean = jnp.exp(standard_normal.log_pdf(standard_normal.ppf(hazard))) / hazard
        mean *= jnp.where(years.ends[:, 0] < years.ends[:, 1], -1, 1)
        return Failures(failing, standing, mean[:, None], years.culprit)


def history_of(ageing: Ageing, timeline: Timeline) -> History:
    """The tests of the timeline are the first of the others of ``ageing``."""
    places = itertools.count()
    tests = tuple(tuple(next(places) for _ in margins) for margins in timeline.tests.values())
    tested = np.array(list(timeline.tests), np.int32) - timeline.first_year
    return History(ageing, as_array(tested), tests)


def defined(margin: Array) -> Array:
    return jnp.where(jnp.isnan(margin), 0, margin)
