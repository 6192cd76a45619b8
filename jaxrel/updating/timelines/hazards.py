"""A timeline whose one annual variable, the load, is integrated out.

Given all that is drawn once, each year then has a probability of failure, its hazard, and the years
are independent. The structure is taken to fail on one side of a root in the load. The normal that
the load had in ``u`` tests that, at one place anywhere within reach.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxrel.methods.devices import anywhere
from jaxrel.methods.sampling.families.family import Outcomes
from jaxrel.methods.sampling.lines import falling_root
from jaxrel.probability.arrays import as_array, frozen
from jaxrel.probability.distributions import law as laws
from jaxrel.probability.special import standard_normal
from jaxrel.updating.timelines.ageing import Ageing
from jaxrel.updating.timelines.history import Failures, History, defined
from jaxrel.updating.timelines.timeline import TIME

_REACH = 12.0
"""A load is followed so many standard normals to either side."""


class _Year(NamedTuple):
    """One year in service, given all that is drawn once."""

    hazard: Float[Array, ""]
    """NaN if a margin is."""
    misfit: Float[Array, ""]
    sign: Float[Array, ""]
    """One if it is a high load that fails, and minus one if it is a low one."""
    culprit: Int[Array, ""]


class _Loading:
    """The margin of one year, as a function of its load."""

    def __init__(self, ageing: Ageing, lasting: Mapping[str, Array], t: Array) -> None:
        self.ageing, self.known = ageing, {**lasting, TIME: t}
        block = ageing.transform.only_annual(self.known)
        self.law, (self.name,), (self.shape,) = block.laws[0], block.names, block.shapes

    def load_at(self, level: ArrayLike) -> Float[Array, ""]:
        return self.law.from_u(jnp.full(self.shape, level)).reshape(())

    def values(self, load: Array) -> dict[str, Array]:
        return self.known | {self.name: load.reshape(self.shape)}

    def margin(self, load: Array) -> Float[Array, ""]:
        return self.ageing.margin(self.values(load))

    def loads(self) -> Float[Array, "3"]:
        """The least, the median and the greatest."""
        levels = np.array([-_REACH, 0, _REACH]).reshape(3, *self.shape)
        return self.law.from_u(jnp.asarray(levels)).ravel()

    def year(self, chance: Array) -> _Year:
        """``chance``, a standard normal, says where the root is tested."""
        loads = frozen(self.loads())
        least, middle, greatest = (self.margin(load) for load in loads)
        is_upper = (middle > 0) != (greatest > 0)
        has_root = is_upper | ((middle > 0) != (least > 0))
        sign = jnp.where(is_upper == (middle > 0), 1.0, -1.0)
        # Most margins are linear in the load, so that this is the root.
        share = middle / (middle - jnp.where(is_upper, greatest, least))
        span = jnp.where(is_upper, loads[2], loads[0]) - loads[1]
        guess = frozen(loads[1] + jnp.where(has_root, share * span, 0))
        tolerance = 1e-6 * abs(middle) + 100 * np.finfo(middle.dtype).eps

        def solve(excess: Callable[[Array], Array], guess: Array) -> Array:
            is_bent = has_root & (abs(excess(guess)) > tolerance)

            def falling(level: Array) -> Array:
                return sign * excess(self.load_at(level)) * 3 / (abs(middle) + tolerance)

            def searched() -> Array:
                low = jnp.where(is_upper, 0.0, -_REACH)
                start = jnp.where(is_upper, 1, -1) * jnp.minimum(_REACH * share, 3)
                level = falling_root(falling, start, low, low + _REACH, is_bent)[0]
                return jnp.where(is_bent, self.load_at(level), guess)

            return lax.cond(anywhere(is_bent), searched, lambda: guess)

        root = lax.custom_root(
            lambda load: jnp.where(has_root, self.margin(load), load - guess),
            guess,
            solve,
            lambda linear, change: change / linear(jnp.ones_like(change)),
        )
        below = laws.log_tails(self.law, root.reshape(self.shape))[0].reshape(())
        hazard = jnp.where(sign > 0, -jnp.expm1(below), jnp.exp(below))
        hazard = jnp.where(has_root, hazard, middle <= 0)
        is_nan = jnp.isnan(least) | jnp.isnan(middle) | jnp.isnan(greatest)

        level = _REACH * (2 * standard_normal.cdf(frozen(chance)) - 1)
        tried = self.margin(load := self.load_at(level))
        is_belied = (tried <= 0) != jnp.where(has_root, sign * (load - root) >= 0, middle <= 0)
        # A root is not exact, so a test beside it shows nothing. A margin cut off at zero does.
        is_belied &= (abs(tried) > 1e3 * tolerance) | (tried == 0)
        misfit = (
            (is_belied | jnp.isnan(tried)) * 2 * _REACH * jnp.exp(standard_normal.log_pdf(level))
        )
        culprit = self.ageing.culprit(self.values(root))
        return _Year(jnp.where(is_nan, np.nan, hazard), misfit, sign, culprit)


class LoadHistory(History):
    """A `History` with one load, which `Hazards` may stand in for."""

    def integrated(self) -> tuple[History, int]:
        return Hazards(self.ageing, self.tested, self.tests), self.ageing.transform.once.dimension


class Hazards(History):
    @property
    def is_integrated(self) -> bool:
        return True

    def _years(self, u: Array) -> tuple[_Year, list[Array], Bool[Array, ""]]:
        """Also the probabilities of the events, and whether a NaN in a test mattered."""
        ageing, evidence, in_tests = self.ageing, self.ageing.evidence(u), self.in_tests(u)
        lasting, times = ageing.transform.lasting(u), ageing.times[self.tested]

        def year(before: Array, t: Array) -> tuple[Array, tuple[_Year, Array, Array]]:
            own = _Loading(ageing, lasting, t).year(u[ageing.transform.once.dimension])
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

        def ends(t: Array) -> list[Array]:
            loading = _Loading(self.ageing, lasting, t)
            return [loading.margin(load) for load in frozen(loading.loads()[::2])]

        others = jnp.stack([self.ageing.evidence(u), *self.in_tests(u)])
        return defined(jnp.concatenate([others, *lax.map(ends, self.ageing.times)]))

    def failures(self, u: Array, noise: Array) -> Failures:
        years, (failing, standing, *_), _ = self._years(u)
        hazard = jnp.clip(jnp.nan_to_num(years.hazard), 1e-30, 1 - 1e-6)
        mean = jnp.exp(standard_normal.log_pdf(standard_normal.ppf(hazard))) / hazard
        return Failures(failing, standing, (years.sign * mean)[:, None], years.culprit)
