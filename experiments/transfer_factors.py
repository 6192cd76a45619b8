"""De Vries (2026), Tables 6.3 and 6.4: transfer factors for n tested components out of N.

Each cell is held against the published value itself, which was sampled and has two decimals.
Six cells of each table are also held against a separate calculation, which is good to about 0.02.
"""

from collections.abc import Iterator

from experiments.comparison import Comparison
from jaxrel.assessment.transfer import BENDING, SHEAR, transfer_table

AXES = ("components tested, n", "transfer factor")
TESTED = (1, 2, 3, 4, 5, 6, 8)
IN_BENDING = {
    1: (1,),
    2: (1.13, 1),
    3: (1.17, 1.07, 1),
    5: (1.21, 1.11, 1.07, 1.03, 1),
    8: (1.23, 1.14, 1.11, 1.08, 1.05, 1.03, 1),
    10: (1.25, 1.16, 1.12, 1.09, 1.07, 1.05, 1.02),
    20: (1.28, 1.19, 1.15, 1.13, 1.11, 1.10, 1.07),
}
IN_SHEAR = {
    1: (1,),
    2: (1.50, 1),
    3: (1.58, 1.30, 1),
    5: (1.66, 1.40, 1.27, 1.16, 1),
    8: (1.73, 1.47, 1.34, 1.27, 1.21, 1.15, 1),
    10: (1.76, 1.49, 1.38, 1.30, 1.25, 1.20, 1.12),
    20: (1.83, 1.56, 1.44, 1.38, 1.33, 1.29, 1.24),
}
RECOMPUTED = {
    "bending": {
        (2, 1): 1.134,
        (5, 1): 1.205,
        (5, 3): 1.067,
        (10, 2): 1.156,
        (20, 1): 1.273,
        (20, 8): 1.07,
    },
    "shear": {
        (2, 1): 1.508,
        (5, 1): 1.667,
        (5, 3): 1.276,
        (10, 2): 1.502,
        (20, 1): 1.817,
        (20, 8): 1.249,
    },
}


def comparisons() -> Iterator[Comparison]:
    for name, components, published, single_load in (
        ("bending", BENDING, IN_BENDING, 1.444),
        ("shear", SHEAR, IN_SHEAR, 1.476),
    ):
        table = transfer_table(components, list(published), TESTED)
        yield Comparison(f"{name}, load for one alone", None, single_load, table.single_load, 0.005)
        for (total, values), factors in zip(published.items(), table.factors, strict=True):
            for tested, value, factor in zip(TESTED, values, factors, strict=False):
                label, text = f"{name}, N = {total}, n = {tested}", f"{value:.2f}"
                point = (f"{name}, N = {total}", tested) if total in (5, 10, 20) else None
                yield Comparison(label, text, value, factor, 0.025, point)
                if reference := RECOMPUTED[name].get((total, tested)):
                    yield Comparison(f"{label}, recomputed", text, reference, factor, 0.02)
