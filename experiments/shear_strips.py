"""De Vries (2026), Table 5.1: a slab in shear, with crack widths from laboratory strips.

The inputs are those of appendix D, Tables 1 to 3. Its Table 3 misprints the last crack
width as 0.0160; its Table 1 has 0.160.
"""

import math
from collections.abc import Iterator

import jaxrel as jr
from experiments.comparison import Comparison
from experiments.de_beek import load_step
from jaxrel import examples

STRIPS = 5

# Load in kN; crack width in mm; (published, reference) during, after, and by the lower bound.
STEPS = [
    (457.4, 0.034, (1.80, 1.799), (2.99, 2.991), (0.53, 0.527)),
    (548.8, 0.038, (1.79, 1.793), (3.77, 3.758), (1.89, 1.896)),
    (640.3, 0.048, (1.78, 1.779), (4.55, 4.539), (3.04, 3.039)),
    (731.8, 0.096, (1.71, 1.708), (5.23, 5.237), (4.03, 4.010)),
    (823.3, 0.160, (1.61, 1.606), (5.83, 5.865), (4.85, 4.852)),
]


def resistance_ratio(crack_width: float) -> jr.StudentT:
    """The predictive distribution from the strips' mean and standard deviation (equation 5.6)."""
    mean = 1.5 * math.exp(-3 * crack_width) + 0.88
    std = 0.53 * math.exp(-2.1 * crack_width) - 0.05
    return jr.StudentT(dof=STRIPS - 1, loc=mean, scale=std * math.sqrt(1 + 1 / STRIPS))


def comparisons() -> Iterator[Comparison]:
    loads = {"G_DL.mean": 356, "G_SDL.mean": 59.3, "Q.mean": 390, "Q.cov": 0.035}
    slab = jr.load(examples.path("de-beek"), set=loads).model
    for load, crack_width, *expected in STEPS:
        model = slab.replace({"proof_load": load, "X": resistance_ratio(crack_width)})
        yield from load_step(f"{load} kN", model, *expected)
