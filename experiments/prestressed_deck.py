"""Küttenbaum et al. (2021), section 3.4: a prestressed deck by FORM, with measured tendons.

The model is equation 3 with Table 1, for a width of 1 m.
"""

from collections.abc import Iterator

import jaxrel as jr
from experiments.comparison import Comparison
from jaxrel import examples

TOLERANCE = 0.001

# Mean and standard deviation of the tendon depth in m; published and reference beta.
DEPTHS = [
    ("drawings", 0.163, 0.010, 5.18, 5.1796),
    ("ultrasound", 0.149, 0.006, 5.13, 5.1333),
    ("ultrasound, unrounded", 0.14899, 0.00628, None, 5.061),
    ("radar", 0.168, 0.008, 6.18, 6.1833),
]
ALPHAS = [
    ("d_Sp", 0.74, 0.736),
    ("epsilon", 0.5, 0.500),
    ("h", None, -0.281),
    ("N_P", None, -0.148),
]


def comparisons() -> Iterator[Comparison]:
    deck = jr.load(examples.path("prestressed-deck"))
    for label, mean, std, published, reference in DEPTHS:
        result = jr.form(deck.model.replace({"d_Sp.mean": mean, "d_Sp.std": std}), deck.limit_state)
        yield Comparison(f"beta, {label}", published, reference, result.beta, TOLERANCE)
    alpha = jr.form(deck.model, deck.limit_state).alpha
    for name, published, reference in ALPHAS:
        yield Comparison(f"alpha of {name}, drawings", published, reference, alpha[name], TOLERANCE)
