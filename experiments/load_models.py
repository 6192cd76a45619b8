"""De Vries (2026), appendices B and E: the effects of HS20 and of Eurocode LM1.

The LM1 values of appendix E, Table 8, have the lane load on both spans. Placed on the adverse
parts alone, as the code asks and `envelope` does, it gives up to 8 % more.
"""

from collections.abc import Iterator

from experiments.comparison import Comparison
from jaxrel.bridges import FOOT, KIP, Beam, Vehicle, envelope

AXES = ("position along the bridge (m)", "LM1: moment (kNm) or shear (kN)")
PUBLISHED = {
    "M@2.5": 1100, "M@4": 1270, "M@5.5": 1169, "M@10": -906, "V@1.5": 505, "V@2": 455,
    "V@2.5": 406, "V@7.5": -568, "V@8": -608, "V@8.5": -645,
}  # fmt: skip
RECOMPUTED = {"M@4": 1338, "M@10": -906, "V@1.5": 526, "V@8.5": -647}


def comparisons() -> Iterator[Comparison]:
    span = Beam(60 * FOOT)
    lines = (span.influence(f"M@{tenths / 10 * FOOT}") for tenths in range(270, 301))
    largest = max(envelope(line, "HS20").largest for line in lines) / (KIP * FOOT)
    yield Comparison("HS20 on 60 ft, kip-ft", 807, 807, largest, 0.5)

    slab = Beam([10, 10])
    for name, reference in RECOMPUTED.items():
        computed = envelope(slab.influence(name), "LM1").governing
        yield Comparison(f"LM1, {name}", PUBLISHED[name], reference, computed, 1)
    for name, published in PUBLISHED.items():
        line = slab.influence(name)
        computed = envelope(line, Vehicle([300, 300], [1.2])).governing + 27 * line.area
        point = ("moment" if name[0] == "M" else "shear", float(name[2:]))
        yield Comparison(f"LM1 on both spans, {name}", published, published, computed, 1, point)
