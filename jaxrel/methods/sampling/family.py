"""Many events of one model, measured on the same samples.

A sample is a point ``u``, which a mixture may aim, and plain normal ``noise``, which is drawn as
it comes. So a history of a thousand years adds nothing to the dimension of the search.
"""

import functools
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxrel.methods.devices import as_array, compiler_options, on_cpu
from jaxrel.methods.problem import Problem
from jaxrel.methods.sampling import mixture as mixtures
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.tally import times
from jaxrel.methods.systems.rules import Gate
from jaxrel.probability.arrays import float_type, product
from jaxrel.probability.node import Node

GROUPS = 128
"""Independent parts of a run, whose scatter gives the error of any function of the sums."""
CHAINS = 512
"""Of a pilot run."""
_IN_FLIGHT = 4


class Family(Node):
    """Each event holds where its margin is at most zero. Every method is for one sample."""

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @property
    @abstractmethod
    def noise_shape(self) -> tuple[int, int]: ...

    @property
    @abstractmethod
    def count(self) -> int: ...

    @abstractmethod
    def margins(self, u: Array, noise: Array) -> list[Array]:
        """One for each event, of a typical size of one, and never NaN.

        They come as several vectors, since joining them would cost as much as computing them.
        """

    @abstractmethod
    def outcomes(self, u: Array, noise: Array) -> tuple[list[Array], Array]:
        """1 or 0 for each event, and factors. Each event is summed with each; the first is 1."""


class Lead(Problem):
    """Any of some events, with no noise, as a problem that pilot runs can explore."""

    family: Family
    chosen: Array

    @property
    def dimension(self) -> int:
        return self.family.dimension

    @property
    def size(self) -> int:
        return self.dimension

    def margins(self, u: Array) -> tuple[Array, tuple[Array, ...]]:
        def lower(lowest: Array, event: tuple[Array, Array]) -> tuple[Array, None]:
            return jnp.where(event[1], jnp.minimum(lowest, event[0]), lowest), None

        # As a loop this is three times faster than as a reduction.
        parts, lowest = self.family.margins(u, jnp.zeros(self.family.noise_shape)), u[0] + np.inf
        for events in zip(parts, _cut(self.chosen, parts), strict=True):
            lowest = lax.scan(lower, lowest, events)[0]
        return lowest[None], ()


def _cut(vector: Array, parts: list[Array]) -> list[Array]:
    return jnp.split(vector, np.cumsum([len(part) for part in parts])[:-1])


def lead(family: Family, chosen: np.ndarray) -> Lead:
    return Lead(None, {}, Gate(1, (0,)), (), family, chosen)  # type: ignore[arg-type]


class Totals(NamedTuple):
    sums: np.ndarray
    """Weighted, by (group, event, factor)."""
    squares: np.ndarray
    """Of each event's weights."""
    samples: np.ndarray
    """By group."""

    @property
    def size(self) -> int:
        return int(self.samples.sum())

    @property
    def means(self) -> np.ndarray:
        return self.sums.sum(axis=0) / self.size

    @property
    def effective(self) -> np.ndarray:
        """For each event, the number of equal samples that its weighted ones are worth."""
        return self.sums[..., 0].sum(axis=0) ** 2 / np.maximum(self.squares, 1e-300)

    def replicates(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Stacked values of a function of `means`, whose root sum of squares is its error.

        This is the jackknife. Two such functions differ with the error of their difference.
        """
        used, total = np.flatnonzero(self.samples), self.sums.sum(axis=0)
        left = [function((total - self.sums[g]) / (self.size - self.samples[g])) for g in used]
        return (left - np.mean(left, axis=0)) * np.sqrt(1 - 1 / len(used))

    def error(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return np.sqrt(np.sum(self.replicates(function) ** 2, axis=0))


def chunk_of(family: Family, samples: int | None = None) -> int:
    """A power of two, small enough that ``samples`` make many groups."""
    numbers, most = (2**20, 2**11) if on_cpu() else (2**26, 2**14)
    size = max(min(most, numbers // (family.count + int(np.prod(family.noise_shape)))), 64)
    if samples is not None:
        size = min(size, max(samples // 32, 1))
    return 1 << size.bit_length() - 1


def _measured(
    family: Family, u: Array, weight: Array, key: random.Key, emphasis: Array
) -> tuple[Array, Array, Array]:
    steps, width = family.noise_shape
    noise = jnp.zeros((steps, width, len(weight)))
    if steps * width:
        noise = random.normals(key, (steps * width, len(weight))).reshape(noise.shape)
    parts, factors = jax.vmap(family.outcomes, in_axes=-1, out_axes=-1)(u, noise)

    def added_up() -> tuple[Array, Array]:
        columns = jnp.concatenate([factors * weight, weight[None] ** 2])
        sums = [times(columns, part.astype(float_type())) for part in parts]
        return jnp.concatenate(sums, axis=1).T, jnp.zeros_like(weight)

    def scored() -> tuple[Array, Array]:
        pairs = zip(_cut(emphasis, parts), parts, strict=True)
        scores = sum(product(own, part.astype(float_type())) for own, part in pairs)
        return jnp.zeros((family.count, len(factors) + 1)), as_array(scores)

    sums, scores = lax.cond(emphasis.any(), scored, added_up)
    return sums[:, :-1], sums[:, -1], scores


@functools.cache
def _compiled() -> Callable[..., tuple[Array, Array, Array]]:
    return jax.jit(_measured, compiler_options=compiler_options())


class Meter:
    """Draws and measures chunks. The next is drawn while the kernel is busy with the last."""

    def __init__(self, family: Family, size: int, sampling: str | None = None) -> None:
        self.family, self.size, self.sampling = family, size, sampling
        self._on_device = jax.device_put(family)

    def _measure(
        self, u: np.ndarray, weight: np.ndarray, key: random.Key, emphasis: np.ndarray
    ) -> tuple[Array, Array, Array]:
        u, weight, emphasis = (np.asarray(x, float_type()) for x in (u, weight, emphasis))
        return _compiled()(self._on_device, u, weight, random.fold(key, 3), emphasis)

    def draw(self, mixture: mixtures.Mixture, key: random.Key) -> tuple[np.ndarray, np.ndarray]:
        """Points and their weights."""
        u = mixtures.draw(mixture, key, self.size, self.sampling or "random")
        return u, np.exp(mixtures.log_weight(mixture, u))

    def add(
        self,
        totals: Totals | None,
        chunks: Iterator[tuple[int, np.ndarray, np.ndarray, random.Key]],
    ) -> Totals:
        """``totals`` and these chunks, each a number, points, weights and the key of its noise."""
        nothing, pending = (
            np.zeros(self.family.count),
            list[tuple[int, int, tuple[Array, Array, Array]]](),
        )

        def collect(totals: Totals | None) -> Totals:
            group, samples, (sums, squares, _) = pending.pop(0)
            if totals is None:
                totals = Totals(np.zeros((GROUPS, *sums.shape)), nothing.copy(), np.zeros(GROUPS))
            totals.sums[group] += np.asarray(sums)
            totals.squares[:] += np.asarray(squares)
            totals.samples[group] += samples
            return totals

        for index, u, weight, key in chunks:
            padding = self.size - len(weight)
            padded = np.pad(weight, (0, padding)) if padding else weight
            pending.append((index % GROUPS, len(weight), self._measure(u, padded, key, nothing)))
            if len(pending) > _IN_FLIGHT:
                totals = collect(totals)
        while pending:
            totals = collect(totals)
        assert totals is not None
        return totals

    def scores(self, u: np.ndarray, emphasis: np.ndarray, keys: list[random.Key]) -> np.ndarray:
        """For each point, the sum of ``emphasis`` over the events that hold there."""
        count, ones = u.shape[1], np.ones(self.size)
        u = np.pad(u, ((0, 0), (0, -count % self.size)))
        parts = np.split(u, u.shape[1] // self.size, axis=1)
        found = [self._measure(x, ones, k, emphasis)[2] for x, k in zip(parts, keys, strict=False)]
        return np.concatenate(found)[:count]
