"""De Vries (2026), appendix B, Table 3: Lichtenstein's calibration of the proof load factor.

The references use the rounded loads of its Table 2, and jaxrel the unrounded ones.
"""

from collections.abc import Iterator

import jaxrel as jr
from experiments.comparison import Comparison
from jaxrel.assessment.aashto import lichtenstein, proof_load_factor

AXES = ("proof load factor", "β")
# The factor; published and reference beta.
BETAS = [(1.2, 1.26, 1.257), (1.3, 1.89, 1.886), (1.4, 2.52, 2.515), (1.5, 3.15, 3.144)]
BETAS += [(1.6, 3.77, 3.773)]


def comparisons() -> Iterator[Comparison]:
    moment = float(lichtenstein().model.constants["hs20"])
    yield Comparison("HS20 on 60 ft, kip-ft", 807, 807, moment, 0.5)
    for factor, published, reference in BETAS:
        beta = jr.reliability(*lichtenstein(factor), method="form").beta
        label = f"beta at a factor of {factor}"
        yield Comparison(label, published, reference, beta, 0.003, ("jaxrel", factor))
    # Beta is linear in the factor, so the reference lies between those for 1.3 and 1.4.
    needed = jr.solve(*lichtenstein(), name="factor", target_beta=2.3, method="form").value
    yield Comparison("factor for beta = 2.3", 1.4, 1.366, needed, 0.001)
    one_lane = proof_load_factor(one_lane_controls=True)
    yield Comparison("factor if one lane controls", None, 1.4 * 1.15, one_lane, 0.001)
