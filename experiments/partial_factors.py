"""Alam et al. (2023): adjusted partial factors, and the 2^7 design of Table 5 on a T girder.

The factors are compared with the usual closed forms, which put the CoV for the standard deviation
of the logarithm. The effects are compared with a least-squares fit to margins from NumPy alone.
"""

import itertools
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

import jaxrel as jr
from experiments.comparison import Comparison
from jaxrel import examples
from jaxrel.assessment.partial_factors import Role, partial_factor

AXES = ("target β", "partial factor")
MODEL = {"dominant": False, "fractile": 0.5}
# The variable and its role; the closed form at beta = 3.8 and at 3.3.
FACTORS = {
    "lognormal strength 0.10": (jr.Lognormal, 0.10, Role("resistance"), 1.1497, 1.1046),
    "lognormal strength 0.05": (jr.Lognormal, 0.05, Role("resistance"), 1.0722, 1.0510),
    "normal strength 0.10": (jr.Normal, 0.10, Role("resistance"), 1.2004, 1.1352),
    "permanent load 0.10": (jr.Normal, 0.10, Role("load"), 1.266, 1.231),
    "resistance model 0.075": (jr.Lognormal, 0.075, Role("resistance", **MODEL), 1.0955, 1.0824),
    "load model 0.11": (jr.Lognormal, 0.11, Role("load", **MODEL), 1.1242, 1.1070),
    "Gumbel load 0.061": (jr.Gumbel, 0.061, Role("load"), 1.2362, 1.1893),
}
TABLE_5 = {
    "A": ("weight.cov", 0.01, 0.10),
    "B": ("M_Q.mean", 559, 776),
    "C": ("M_Q.std", 28, 116),
    "D": ("V_s", 0.02, 0.15),
    "E": ("theta_w.log_std", 0.01, 0.10),
    "F": ("theta_Q.log_std", 0.06, 0.11),
    "G": ("theta_s.log_std", 0.02, 0.10),
}
# The terms of the paper's Figure 5.
TERMS = ("A", "AE", "B", "BC", "BCF", "BF", "C", "CF", "D", "DG", "E", "F", "G")
TABLE_4 = """\
Table 4 cannot be reproduced. The paper does not give the girder's dimensions or its steel, and the
table is at odds with itself: the same drop in traffic raises the margin by 0.289 MNm from S1 to
S3, but by 1.048 MNm from S2 to S4. The effects are those of the synthetic girder of the example:
a span of 12 m, a flange of 2000 by 180 mm, a web 400 mm wide, 8042 mm2 of steel at 1000 mm.
They are in kNm."""


def margin(beta: float, *levels: np.ndarray) -> np.ndarray:
    """In kNm, by closed forms. The stress block stays within the flange."""
    v_weight, mean, std, v_steel, theta_weight, theta_traffic, theta_steel = levels
    minor_r, minor_e = 0.32 * beta, 0.28 * beta

    def strength(
        characteristic: float, cov: np.ndarray | float, theta: np.ndarray | float
    ) -> np.ndarray:
        return characteristic * np.exp(
            (1.644854 - 0.8 * beta) * np.sqrt(np.log1p(cov**2)) - minor_r * theta
        )

    tension = 8042 * (1 - 0.02 * minor_r) * strength(235, v_steel, theta_steel)
    lever = 1000 * (1 - 0.02 * minor_r) - tension / (2 * 2000 * strength(18, 0.10, 0.075))
    weight = 25 * 0.728 * (1 + 0.7 * beta * v_weight) * np.exp(minor_e * theta_weight)
    finishes = 8 * (1 + 0.7 * beta * 0.10) * np.exp(minor_e * 0.065)
    gumbel = -np.log(-np.log(NormalDist().cdf(0.7 * beta))) - np.euler_gamma
    traffic = (mean + std * np.sqrt(6) / np.pi * gumbel) * np.exp(minor_e * theta_traffic)
    return tension * lever / 1e6 - (weight + finishes) * 12**2 / 8 - traffic


def least_squares(beta: float) -> dict[str, float]:
    signs = np.array(list(itertools.product((-1, 1), repeat=len(TABLE_5)))).T
    column = dict(zip(TABLE_5, signs, strict=True))
    levels = [np.where(column[key] < 0, low, high) for key, (_, low, high) in TABLE_5.items()]
    design = np.transpose([np.prod([column[key] for key in term], axis=0) for term in TERMS])
    coefficients = np.linalg.lstsq(design, margin(beta, *levels))[0]
    return dict(zip(TERMS, 2 * coefficients, strict=True))


def comparisons() -> Iterator[Comparison | str]:
    for label, (family, cov, role, *references) in FACTORS.items():
        for beta, reference in zip((3.8, 3.3), references, strict=True):
            gamma = partial_factor(family(mean=1, cov=cov), role, target_beta=beta).gamma
            yield Comparison(f"{label}, beta {beta}", None, reference, gamma, 0.005, (label, beta))
    yield TABLE_4
    girder = jr.load(examples.path("girder"))
    for beta in (3.8, 3.3):
        effects = girder.factors(target_beta=beta, method="form").effects
        for term, reference in least_squares(beta).items():
            names = tuple(TABLE_5[key][0] for key in term)
            label = f"beta {beta}: {term} {names[0] if len(term) == 1 else ''}"
            yield Comparison(label, None, reference, effects[names], 0.001)
        ranked = effects.ranked()
        interaction = next(effect for names, effect in ranked if len(names) > 1)
        yield (
            f"At beta {beta} the leading effects are "
            f"{', '.join(' x '.join(names) for names, _ in ranked[:4])}. "
            f"The largest interaction is {abs(interaction / ranked[0][1]):.1%} of the first."
        )
    yield "The paper too finds that traffic and steel dominate, and that interactions are small."
