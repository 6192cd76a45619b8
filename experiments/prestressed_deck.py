"""Küttenbaum et al. (2021): a prestressed deck, from the budget of a measurement to beta.

The budget is equation 9 with Table 2. The deck is equation 3 with Table 1, for a width of 1 m.
The paper reads its permissible 2 % from a plot; here the criterion is solved for.
"""

from collections.abc import Iterator

import jaxrel as jr
from experiments.comparison import Comparison
from jaxrel import examples

TOLERANCE = 0.001
PAPER_PERMISSIBLE = 0.02

SHARES = [("T_IF", 52.8, 52.6), ("D_U", 21.2, 21.2), ("D_CT", 17.6, 17.7), ("T_KS", 7.1, 7.2)]
ALPHAS = [
    ("d_Sp", 0.74, 0.736),
    ("epsilon", 0.5, 0.500),
    ("h", None, -0.281),
    ("N_P", None, -0.148),
]
# Published and reference beta, and the same for the capability index in % at the paper's limit.
OUTCOMES = [
    ("ultrasound", 5.13, 5.1333, 12.5, 12.417),
    ("ultrasound budget", None, 5.061, None, 11.86),
    ("radar", 6.18, 6.1833, 11, 10.5),
]


def comparisons() -> Iterator[Comparison]:
    depth = jr.load(examples.path("tendon-depth")).budget()["depth"]
    yield Comparison("depth (cm)", 14.889, 14.899, depth.value, TOLERANCE)
    yield Comparison("u of the depth (cm)", 0.628, 0.628, depth.u, TOLERANCE)
    for name, published, reference in SHARES:
        share = 100 * depth.shares[name]
        yield Comparison(f"share of {name} (%)", published, reference, share, 0.05)

    deck = jr.load(examples.path("prestressed-deck"))
    survey = deck.what_to_measure("d_Sp")
    for name, published, reference in ALPHAS:
        alpha = survey.result.alpha[name]
        yield Comparison(f"alpha of {name}, drawings", published, reference, alpha, TOLERANCE)
    limits = survey.requirements["d_Sp"]
    yield Comparison("CoV of the prior (%)", 6.1, 6.135, 100 * limits.prior, TOLERANCE)
    yield Comparison("permissible CoV (%)", 2, 1.8047, 100 * limits.permissible, TOLERANCE)

    measurements = {
        "ultrasound": jr.Normal(mean=0.149, std=0.006),
        "ultrasound budget": depth.variable(factor=0.01),
        "radar": jr.Normal(mean=0.168, std=0.008),
    }
    found = deck.reassess("d_Sp", measurements, permissible=PAPER_PERMISSIBLE)
    yield Comparison("beta, drawings", 5.18, 5.1796, found.prior.beta, TOLERANCE)
    sampled = deck.run(method="auto", cov=0.005).beta
    yield Comparison("beta, drawings, by sampling", None, 5.174, sampled, 0.01)
    for label, published, reference, _, _ in OUTCOMES:
        beta = found.outcomes[label].result.beta
        yield Comparison(f"beta, {label}", published, reference, beta, TOLERANCE)
    for label, _, _, published, reference in OUTCOMES:
        capability = 100 * found.outcomes[label].capability
        yield Comparison(f"capability (%), {label}", published, reference, capability, 0.01)
