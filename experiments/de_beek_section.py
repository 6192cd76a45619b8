"""De Vries (2026), appendix D, Table 8: De Beek's resistance ratios from the section model.

The inputs are those of its section 5.4 and Table 6. Three things are not in the text:

- The depths of the steel are only drawn. The areas are those of 25 mm bars, and the second
  layer is taken to lie one bar clear of the first.
- Equation 19b has 5.76 for the logarithm of the yield stress, where the 290.5 MPa of Table 6
  gives 5.67. The last rows show what 5.76 would give.
- A log-t variable has no mean, so statistics exist only for a sample. The published one has
  100 members, so both strengths are cut at the 0.5 % and 99.5 % fractiles that these reach.

The means are within 0.5 % of the published ones. The CoVs are a fifth lower, as the published
sample was not cut: among 100 uncut members, the two extremes of the yield stress set the CoV.
At 419 microstrain nine such samples in ten give 7.8 to 26 %, with a median of 9.1 %.

The references are for a section that stays linear until it yields, by quadrature in SciPy.
"""

import math
from collections.abc import Iterator

import jaxrel as jr
from experiments.comparison import Comparison
from jaxrel.assessment.resistance_ratio import RatioCurves, curves_from_model
from jaxrel.bridges import bending_moment, section_strain

AXES = ("microstrain", "mean of the resistance ratio X")
WIDTH, BAR = 9400, 25  # mm
AREAS = [3506 * 9.4, 1753 * 9.4, 1753 * 9.4]  # mm², from the bottom up
C_1, C_3 = 0.75, 4.1

# Microstrain; (published, reference) mean and CoV of X; reference mean with 5.76.
RATIOS = [
    (419, (2.42, 2.417), (9.0, 7.41), 2.631),
    (594, (1.76, 1.757), (8.2, 6.65), 1.898),
    (824, (1.36, 1.361), (6.8, 5.41), 1.450),
    (1044, (1.17, 1.171), (5.6, 4.46), 1.235),
    (1084, (1.15, 1.146), (5.4, 4.32), 1.207),
]


def strength(log_mean: float, log_std: float, tests: int) -> jr.LogT:
    stated = {"dof": tests - 1, "log_loc": log_mean, "log_scale": log_std * (1 + 1 / tests) ** 0.5}
    whole = jr.LogT(**stated)
    return jr.LogT(**stated, truncate=(whole.quantile(0.005), whole.quantile(0.995)))


def ratio(
    strain: float, c: float, h: float, E_s: float, f_c: float, f_y: float, c_2: float
) -> float:
    """The moment at which the gauge shows yield, over that at which it shows this microstrain."""
    depths = [h - c - BAR / 2, h - c - 5 * BAR / 2, c + BAR / 2]

    def moment(measured: float) -> float:
        own = section_strain(measured, f_y / E_s, C_1, c_2, C_3)
        return bending_moment(
            own, width=WIDTH, areas=AREAS, depths=depths, f_c=f_c, f_y=f_y, E_s=E_s
        )

    return moment(f_y / E_s) / moment(strain * 1e-6)


def curves(strains: list[float], log_yield_stress: float = math.log(290.5)) -> RatioCurves:
    variables = {
        "c": jr.Gamma(mean=30, cov=0.17),
        "h": jr.Lognormal(mean=470, cov=0.10),
        "E_s": jr.Lognormal(mean=205_000, cov=0.02),
        "f_c": strength(4.05, 0.106, 6),
        "f_y": strength(log_yield_stress, 0.0346, 3),
        "c_2": jr.Lognormal(mean=0.41, cov=0.10),
    }
    return curves_from_model(jr.Model({**variables, "strain": 0}), ratio, "strain", strains)


def comparisons() -> Iterator[Comparison]:
    strains = [row[0] for row in RATIOS]
    found, misprinted = curves(strains), curves(strains, 5.76)
    for (strain, means, covs, _), mean, std in zip(RATIOS, found.mean, found.std, strict=True):
        yield Comparison(f"{strain} microstrain, mean", *means, mean, 0.02, ("5.67", strain))
        yield Comparison(f"{strain} microstrain, CoV in %", *covs, 100 * std / mean, 0.2)
    for (strain, means, _, reference), mean in zip(RATIOS, misprinted.mean, strict=True):
        label = f"{strain}, mean if 5.76 were meant"
        yield Comparison(label, means[0], reference, mean, 0.02, ("5.76", strain))
