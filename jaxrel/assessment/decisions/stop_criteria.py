"""From a permissible probability of failing in a test to a threshold on a reading."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.assessment.decisions.events import STOP_MARGIN, Present
from jaxrel.errors import ReliabilityError
from jaxrel.methods.devices import kernel
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.estimate import Goal
from jaxrel.methods.sampling.families.estimation import Answer, estimate_jointly
from jaxrel.methods.sampling.families.family import Family, Outcomes, Totals
from jaxrel.methods.sampling.families.search import FEWEST_EFFECTIVE, Question
from jaxrel.probability.arrays import as_array, frozen, is_traced
from jaxrel.probability.node import static
from jaxrel.updating.timelines.history import defined

_GRID = 64


class _Stops(Family):
    """By (system, place in the grid): a reading there and a failure. Then the reading alone."""

    present: Present
    errors: Array
    grid: Array

    @property
    def dimension(self) -> int:
        return self.present.past.dimension + 1

    @property
    def noise_shape(self) -> tuple[int, int]:
        return self.present.past.noise_shape

    @property
    def count(self) -> int:
        return 2 * len(self.errors) * len(self.grid)

    @property
    def factor_count(self) -> int:
        return 1

    def margins(self, u: Array, noise: Array) -> list[Array]:
        present, ageing = self.present, self.present.past.ageing
        gaps = abs(defined(present.readings(u, self.errors))[:, None] - self.grid).ravel()
        step = self.grid[1] - self.grid[0]
        read = jnp.maximum((gaps / step - 0.5) / 10, present.margin(u, noise)[0])
        failing = defined(ageing.other(STOP_MARGIN, ageing.values(u, present.t)))
        return [jnp.maximum(read, failing), read]

    def outcomes(self, u: Array, noise: Array) -> Outcomes:
        return Outcomes([part <= 0 for part in self.margins(u, noise)], jnp.ones(1))


class _Crossings(Question):
    """Where the risk at a reading first exceeds each permissible probability."""

    permissible: Float[Array, "n"]
    systems: int = static()

    def log_risks(self, means: Array) -> Float[Array, "systems grid"]:
        logs = jnp.log(jnp.where(means > 0, means, frozen(means)))
        failing, read = logs.reshape(2, self.systems, _GRID)
        return failing - read

    def places(self, means: Array) -> Array:
        """By (system, probability): the place in the grid, which is past its end if none is."""
        exceeds = self.log_risks(means)[:, None] > jnp.log(self.permissible)[:, None]
        return jnp.where(exceeds.any(axis=2), exceeds.argmax(axis=2), _GRID)

    def leads(self) -> np.ndarray:
        rows = np.arange(2 * self.systems * _GRID)
        return np.where(rows < len(rows) // 2, rows % _GRID * 3 // _GRID, -1) == np.c_[:3]

    def tolerances(self, means: Array) -> Array:
        ends = jnp.clip(self.places(means)[..., None] - np.arange(2), 0, _GRID - 1)
        is_near = (ends[..., None] == np.arange(_GRID)).any(axis=(1, 2))
        return jnp.tile(jnp.where(is_near, 2, np.inf).ravel(), 2).astype(means.dtype)

    def achieved(self, totals: Totals) -> Array:
        relative = jnp.maximum(totals.effective, 1) ** -0.5 / self.tolerances(totals.means)
        return relative.max(where=totals.effective > 100, initial=0)


@kernel(quick=True)
def _grid(present: Present, errors: Array, key: random.Key) -> Float[Array, "grid"]:
    """NaN if what is measured does not vary."""
    sample = jax.vmap(present.measured, 1)(random.normals(key, (present.past.dimension, 4096)))
    low, middle, high = jnp.nanquantile(sample, jnp.array([0.002, 0.5, 0.998]))
    spread = 3 * (errors[:, 0] + errors[:, 1] * abs(middle)).max()
    return jnp.linspace(low, jnp.where(high > low, 2 * high - middle + spread, np.nan), _GRID)


@kernel(quick=True)
def _thresholds(question: _Crossings, answer: Answer, grid: Array) -> tuple[Array, Array, Array]:
    """NaN where none can be trusted. Also the first reading past each, and the risk there."""
    logs, places = question.log_risks(answer.totals.means), question.places(answer.totals.means)
    after = jnp.clip(places, 0, _GRID - 1)
    low, high = (jnp.take_along_axis(logs, x, 1) for x in (jnp.maximum(after - 1, 0), after))
    is_smooth = jnp.isfinite(low) & (high > low)
    start, end = jnp.where(is_smooth, low, 0), jnp.where(is_smooth, high, 1)
    share = jnp.where(is_smooth, (jnp.log(question.permissible) - start) / (end - start), 0)
    seen = jnp.take_along_axis(answer.totals.effective.reshape(2, -1, _GRID)[0], after, 1)
    is_unknown = (places == 0) | answer.disagrees | (seen < FEWEST_EFFECTIVE)
    found = jnp.where(is_unknown, np.nan, grid[after - 1] + share * (grid[1] - grid[0]))
    return jnp.where(places == _GRID, np.inf, found) + 0 * grid[-1], grid[after], jnp.exp(high)


def thresholds_for(
    present: Present, errors: Array, permissible: np.ndarray, cov: float, key: random.Key
) -> tuple[Float[Array, "systems n"], Array]:
    """By (system, probability), and the samples that it took. Infinite if none is needed."""
    grid = _grid(*frozen((present, errors)), key)
    if not is_traced(grid) and np.isnan(grid[-1]):
        raise ReliabilityError("What the stop criteria measure does not vary. Measure a variable.")
    family, question = _Stops(present, errors, grid), _Crossings(as_array(permissible), len(errors))
    answer = estimate_jointly(family, question, Goal(cov, None), random.fold(key, 1))
    found = _thresholds(question, answer, grid)
    if not is_traced(known := frozen(found)) and np.isnan(known[0]).any():
        place = tuple(np.argwhere(np.isnan(known[0]))[0])
        raise ReliabilityError(
            f"No reading was found at which the risk in the test is {permissible[place[1]]:g}. "
            f"At a reading of {known[1][place]:.3g} it is about {known[2][place]:.2g}. "
            "Raise permissible_pf, lower at_load, or check that a high reading is a bad sign."
        )
    return found[0], answer.evaluations
