"""Whether Markov chains have mixed, judged by ranks as in Vehtari et al. (2021)."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from scipy import special, stats

from jaxrel.methods.result import plain

LARGEST_R_HAT = 1.01
FEWEST_EFFECTIVE = 400


class Mixing(NamedTuple):
    r_hat: Mapping[str, np.ndarray]
    effective_samples: Mapping[str, np.ndarray]

    @property
    def complaint(self) -> str:
        """What is poor, for the worst variable. Empty if all is well."""
        highest = max(self.r_hat, key=lambda name: np.max(self.r_hat[name]))
        fewest = min(self.r_hat, key=lambda name: np.min(self.effective_samples[name]))
        faults = []
        if (r_hat := np.max(self.r_hat[highest])) > LARGEST_R_HAT:
            faults.append(f"R-hat of '{highest}' is {r_hat:.3f}, above {LARGEST_R_HAT}")
        if (count := np.min(self.effective_samples[fewest])) < FEWEST_EFFECTIVE:
            faults.append(f"'{fewest}' has {count:.0f} effective samples, below {FEWEST_EFFECTIVE}")
        return ", and ".join(faults)


def mixing(samples: Mapping[str, np.ndarray], chains: int) -> Mixing:
    """Of samples that are listed chain after chain."""
    r_hat, effective = OrderedDict(), OrderedDict()
    for name, values in samples.items():
        entries = values.reshape(len(values), -1).T
        found = np.array([_of_entry(entry.reshape(chains, -1)) for entry in entries])
        r_hat[name], effective[name] = (plain(x.reshape(values.shape[1:])) for x in found.T)
    return Mixing(r_hat, effective)


def _of_entry(x: np.ndarray) -> tuple[float, float]:
    """The worse R-hat of centre and spread, and the fewest effective samples of bulk and tails."""
    if np.ptp(x) == 0:
        return 1.0, x.size
    bulk, spread = _scores(x), _scores(abs(x - np.median(x)))
    tails = [(x <= bound).astype(float) for bound in np.quantile(x, [0.05, 0.95])]
    with np.errstate(all="ignore"):
        r_hat = [split_gelman_rubin(y) for y in (bulk, spread) if np.ptp(y)]
        sizes = [effective_sample_size(y) for y in (bulk, *tails) if np.ptp(y)]
    # Chains that alternate have more effective samples than samples, or even a negative number.
    fewest = min(x.size if size < 0 else np.nan_to_num(size) for size in sizes)
    return float(np.nan_to_num(np.max(r_hat), nan=np.inf)), min(float(fewest), x.size)


def _scores(x: np.ndarray) -> np.ndarray:
    """The normal scores of the ranks, which exist however heavy a tail is."""
    return special.ndtri((stats.rankdata(x).reshape(x.shape) - 0.375) / (x.size + 0.25))
