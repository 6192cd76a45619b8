"""From a permissible probability of failing in a test to a threshold on a reading."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.decisions.events import STOP_MARGIN, Present
from jaxrel.errors import ReliabilityError
from jaxrel.methods.devices import kernel
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.estimate import Goal
from jaxrel.methods.sampling.family import Family, Totals
from jaxrel.methods.sampling.many_events import FEWEST_EFFECTIVE, Question, estimate_jointly
from jaxrel.probability.arrays import Array
from jaxrel.updating.history import defined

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

    def margins(self, u: Array, noise: Array) -> list[Array]:
        present, ageing = self.present, self.present.past.ageing
        gaps = abs(defined(present.readings(u, self.errors))[:, None] - self.grid).ravel()
        step = self.grid[1] - self.grid[0]
        read = jnp.maximum((gaps / step - 0.5) / 10, present.margin(u, noise)[0])
        failing = defined(ageing.other(STOP_MARGIN, ageing.values(u, present.t)))
        return [jnp.maximum(read, failing), read]

    def outcomes(self, u: Array, noise: Array) -> tuple[list[Array], Array]:
        return [part <= 0 for part in self.margins(u, noise)], jnp.ones(1)


@kernel(quick=True)
def _measured(present: Present, u: Array) -> Array:
    return jax.vmap(present.measured, in_axes=1)(u)


def thresholds_for(
    present: Present, errors: Array, permissible: Array, cov: float, key: random.Key
) -> tuple[Array, int]:
    """By (system, probability), and the samples that it took. Infinite if none is needed."""
    sample = _measured(present, random.normals(key, (present.past.dimension, 4096)))
    low, middle, high = np.nanquantile(sample, [0.002, 0.5, 0.998])
    if not high > low:
        raise ReliabilityError("What the stop criteria measure does not vary. Measure a variable.")
    spread = 3 * errors @ [1, abs(middle)]
    grid = np.linspace(low, 2 * high - middle + spread.max(), _GRID)
    shape = 2, len(errors), _GRID

    def log_risks(means: Array) -> Array:
        failing, read = means.reshape(shape)
        return np.log(failing / read)

    def first_too_risky(means: Array) -> Array:
        """By (system, probability): the place in the grid, which is past its end if none is."""
        exceeds = log_risks(means)[:, None] > np.log(permissible)[:, None]
        return np.where(exceeds.any(axis=2), exceeds.argmax(axis=2), _GRID)

    def tolerances(means: Array) -> Array:
        found = np.full(shape, np.inf)
        for step in (0, 1):
            places = np.clip(first_too_risky(means) - step, 0, _GRID - 1)
            found[:, np.arange(len(errors))[:, None], places] = 2
        return found.ravel()

    def achieved(totals: Totals) -> float:
        relative = np.maximum(totals.effective, 1) ** -0.5 / tolerances(totals.means)
        return float(np.max(relative, where=totals.effective > 100, initial=0))

    rows = np.arange(np.prod(shape))
    thirds = np.where(rows < len(rows) // 2, rows % _GRID * 3 // _GRID, -1)
    leads = [thirds == third for third in range(3)]
    question = Question(_Stops(present, errors, grid), leads, tolerances, achieved)
    answer = estimate_jointly(question, Goal(cov, None), random.fold(key, 1))
    logs, places = log_risks(answer.totals.means), first_too_risky(answer.totals.means)
    seen = answer.totals.effective.reshape(shape)[0]
    thresholds = np.full(places.shape, np.inf)
    for (system, index), place in np.ndenumerate(places):
        if place == _GRID:
            continue
        if place == 0 or answer.disagrees or seen[system, place] < FEWEST_EFFECTIVE:
            raise ReliabilityError(
                f"No reading was found at which the risk in the test is {permissible[index]:g}. "
                f"At a reading of {grid[place]:.3g} it is about {np.exp(logs[system, place]):.2g}. "
                "Raise permissible_pf, lower at_load, or check that a high reading is a bad sign."
            )
        ends = slice(place - 1, place + 1)
        crossing = np.interp(np.log(permissible[index]), logs[system, ends], grid[ends])
        is_smooth = np.isfinite(logs[system, place - 1])
        thresholds[system, index] = crossing if is_smooth else grid[place - 1]
    return thresholds, answer.evaluations
