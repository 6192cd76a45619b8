"""De Vries (2026), Figure 6.5: the correlation between the maxima of 52 blocks, in normal scores.

The thesis has only the figure. The references are recomputed by its method.
"""

from collections.abc import Iterator

from experiments.comparison import Comparison
from jaxrel.probability.maxima_correlation import decayed_correlation

AXES = ("correlation in a week", "correlation in a year")
# The correlation in one block, and the reference for 52.
DECAY = [(0.5, 0.154), (0.8, 0.478), (0.9, 0.678), (0.95, 0.813)]


def comparisons() -> Iterator[Comparison]:
    for weekly, annual in DECAY:
        computed = float(decayed_correlation(weekly, 52))
        label = f"a year, from {weekly} in a week"
        yield Comparison(label, None, annual, computed, 0.005, ("jaxrel", weekly))
