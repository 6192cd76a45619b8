"""De Vries et al. (2024), Table 4: the slab in shear, by SORM as published, and exactly.

The inputs are those of its Tables 1 to 3 and equation 6. Survival is X >= 1, which SORM takes
as a truncation. SORM's reference is from OpenTURNS, with the formula of Hohenbichler that the
paper cites. The published values are up to 0.07 away from that: they lie between FORM's and
SORM's, or equal one of them.
"""

import math
from collections.abc import Iterator

import jaxrel as jr
from experiments.comparison import Comparison, sampled_beta

AXES = ("proof load (kN)", "β")
STRIPS = 5
VARIABLES = {
    "theta_R": jr.Lognormal(mean=1, cov=0.02),
    "G_DL": jr.Normal(mean=356, cov=0.05),
    "G_SDL": jr.Normal(mean=59.3, cov=0.1),
    "C_0Q": jr.Lognormal(mean=1.1, cov=0.1),
    "Q": jr.Gumbel(mean=390, cov=0.035),
}
MARGINS = {
    "with G": lambda theta_R, X, G_DL, G_SDL, Q_PL, C_0Q, Q: (
        theta_R * X * (G_DL + G_SDL + Q_PL) - (G_DL + G_SDL + C_0Q * Q)
    ),
    "without G": lambda theta_R, X, Q_PL, C_0Q, Q: theta_R * X * Q_PL - C_0Q * Q,
    "lower bound": lambda Q_PL, C_0Q, Q: Q_PL - C_0Q * Q,
}

# Load in kN; crack width in mm; for each margin the published, SORM's and the exact beta.
STEPS = [
    (457.4, 0.034, (3.21, 3.280, 3.292), (3.02, 3.084, 3.095), (0.70, 0.648, 0.652)),
    (548.8, 0.038, (4.11, 4.168, 4.167), (4.02, 4.078, 4.077), (2.31, 2.309, 2.316)),
    (640.3, 0.048, (5.03, 5.077, 5.073), (5.00, 5.046, 5.041), (3.66, 3.664, 3.672)),
    (731.8, 0.096, (5.86, 5.890, 5.881), (5.85, 5.887, 5.877), (4.78, 4.784, 4.784)),
]


def survived_ratio(crack_width: float) -> jr.StudentT:
    mean, std = 1 + 1.6 * (crack_width - 0.85) ** 2, 0.3 - 0.3 * crack_width
    scale = std * math.sqrt(1 + 1 / STRIPS)
    return jr.StudentT(dof=STRIPS - 1, loc=mean, scale=scale, truncate=(1, math.inf))


def comparisons() -> Iterator[Comparison]:
    for load, crack_width, *expected in STEPS:
        step = {"X": survived_ratio(crack_width), "Q_PL": jr.Normal(mean=load, cov=0.02)}
        model = jr.Model(VARIABLES | step)
        for (name, margin), (published, sorm, exact) in zip(MARGINS.items(), expected, strict=True):
            label = f"{load} kN, {name}"
            beta = jr.sorm(model, margin).beta
            yield Comparison(f"{label}, SORM", f"{published:.2f}", sorm, beta, 0.002)
            result = jr.reliability(model, margin, cov=0.004, seed=0)
            yield sampled_beta(f"{label}, exact", published, exact, result.beta, (name, load))
