"""De Vries (2026), Table 6.5 and appendix E, Table 9: tests on a slab of two spans.

Most references are the published values. Those in RECOMPUTED are from separate calculations,
and these of them are about 0.2 or more from the publication:

- V@2.5 and V@17.5 in Table 6.5. An axle stands right on the section, and is counted here. With it
  1 mm to the other side, test 1 gives 4.70 (published 4.7), and all three give 4.84 (5.0).
- The tipper's M@10, and its V@2, V@11.5 and V@12. Its published column is not symmetric, though
  the bridge is. The mirror images of those shear sections agree.
- M@2.5 after test 1, at a pf of 2e-7. The publication's crude sampling has no stated error.

A test on the second span is the mirror image of one on the first, and is not sampled again.
Table 9's first tandem, printed as at 1.5 and 2.9 m, is taken with its axles 1.2 m apart.
"""

from collections.abc import Iterator

import jaxrel as jr
from experiments.comparison import Comparison
from jaxrel import examples
from jaxrel.assessment.plans import Plan
from jaxrel.bridges import LoadTest, Vehicle

AXES = ("position along the bridge (m)", "β in bending")
TANDEM = Vehicle([300, 300], [1.2])
SEPARATE = [
    *(LoadTest(TANDEM, at, 1.45) for at in (1.5, 3, 6.8)),
    LoadTest(TANDEM, [5.8, 13], 1.25),
    *(LoadTest(TANDEM, at, 1.45) for at in (12, 15.8, 17.3)),
]
TIPPER = LoadTest(Vehicle([300] * 4, [1.3, 6, 1.3]), factor=1.3)
TRAILER = LoadTest(Vehicle([300] * 8, [1.5] * 7), factor=0.8)

# A line for each column: the sections in the example's order, and then the system.
TABLE_9 = [
    "2.7 2.6 2.8 2.6 2.8 2.6 2.7 2.5 3.1 3.9 3.7 3.2 2.8 2.8 3.2 3.7 3.9 3.1 2.5 1.7",
    "3.9 2.7 3.9 2.6 3.6 2.7 3.5 4.7 4.1 4.8 3.7 3.2 2.8 2.8 3.2 3.7 4.7 4.1 3.4 2.1",
    "4.1 4.6 4.0 2.6 3.7 4.0 3.6 3.3 4.1 >5 3.8 3.2 2.8 2.8 3.2 3.7 4.5 3.6 2.9 2.2",
    "2.8 2.6 3.0 2.6 2.9 2.6 2.7 2.6 3.2 4.0 4.4 5.0 4.3 3.4 3.8 4.4 4.0 3.2 2.6 1.9",
    "2.7 2.6 2.9 4.2 2.9 2.6 2.7 2.6 3.2 4.0 5.1 4.4 3.7 3.7 4.4 5.1 4.0 3.2 2.6 1.9",
    "2.7 2.6 2.9 2.6 3.0 2.6 2.8 2.6 3.2 4.0 4.4 3.8 3.4 4.3 5.0 4.4 4.0 3.2 2.6 1.9",
    "3.6 4.0 3.7 2.6 4.0 4.6 4.1 2.9 3.6 4.4 3.7 3.2 2.8 2.8 3.2 3.8 >5 4.2 3.3 2.2",
    "3.5 2.7 3.6 2.6 3.9 2.7 3.9 3.4 4.0 4.8 3.7 3.2 2.8 2.8 3.2 3.7 4.8 4.1 4.7 2.1",
    "4.0 4.4 4.0 4.0 4.0 4.4 4.0 4.5 4.4 >5 >5 4.7 4.1 4.1 4.9 4.9 >5 4.4 4.6 3.5",
]
TABLE_6_5 = [
    "4.8 4.3 4.8 2.6 4.4 3.9 4.3 4.1 4.9 4.7 3.7 3.2 2.8 2.8 3.2 3.7 4.6 4.0 3.3 2.3",
    "2.7 2.6 2.9 4.2 2.9 2.6 2.7 2.6 3.2 4.0 >5 4.8 4.1 4.1 4.8 >5 4.0 3.2 2.6 1.9",
    "4.3 3.9 4.4 2.6 4.8 4.3 4.8 3.3 4.0 4.9 3.7 3.2 2.8 2.8 3.2 3.7 4.7 4.9 4.1 2.3",
    "5.0 4.2 5.0 4.1 5.0 4.2 5.0 4.0 4.9 5.0 >5 4.7 4.0 4.0 4.7 >5 5.0 4.9 4.0 3.6",
    "4.2 4.0 4.3 4.4 4.2 4.0 4.1 4.2 4.7 >5 >5 4.8 4.3 4.6 >5 >5 >5 4.5 4.2 3.6",
    "4.6 4.5 4.7 4.1 4.8 4.5 4.7 4.0 4.3 4.8 >5 4.8 4.7 4.8 4.9 >5 4.8 4.3 4.0 3.7",
]
RECOMPUTED = {
    "a year": {"system": 1.72},
    "1 of 3": {"system": 2.23, "M@2.5": 5.05, "V@2.5": 5.89, "V@17.5": 4.79},
    "2 of 3": {"system": 1.87},
    "3 of 3": {"system": 2.23, "M@17.5": 5.05, "V@17.5": 5.89, "V@2.5": 4.79},
    "all 3": {
        "system": 3.61, "M@2.5": 4.95, "M@4": 4.22, "M@5.5": 4.85, "M@10": 4.10, "M@14.5": 4.85,
        "V@1.5": 4.04, "V@2.5": 5.80, "V@8.5": 4.03, "V@17.5": 5.80,
    },
    "tipper": {"system": 3.53, "M@10": 4.16, "V@2": 4.53, "V@11.5": 4.29, "V@12": 4.78},
    "trailer": {"system": 3.69},
}  # fmt: skip


def betas(plan: Plan) -> dict[str, float]:
    return plan.betas | {"system": plan.system.beta}


def mirrored(column: dict[str, float]) -> dict[str, float]:
    def image(name: str) -> str:
        return name if name == "system" else f"{name[:2]}{20 - float(name[2:]):g}"

    return {name: column[image(name)] for name in column}


def rows(title: str, published: str, column: dict[str, float]) -> Iterator[Comparison]:
    for text, (name, beta) in zip(published.split(), column.items(), strict=True):
        value, label = float(text.lstrip(">")), f"{title}: {name}"
        drawn = title in ("a year", "all 3", "tipper", "trailer") and name.startswith("M@")
        point = (title, float(name[2:])) if drawn else None
        if name in RECOMPUTED.get(title, {}):
            yield Comparison(label, text, RECOMPUTED[title][name], beta, 0.1, point)
        elif text == ">5":
            yield Comparison(f"{label}, capped at 5", text, value, min(beta, value), 0.2, point)
        else:
            yield Comparison(label, text, value, beta, 0.2, point)


def comparisons() -> Iterator[Comparison]:
    planner = jr.load(examples.path("two-span-slab")).plan(cov=0.05)

    def after(*tests: LoadTest) -> dict[str, float]:
        return betas(planner.evaluate(tests))

    singly = [after(test) for test in SEPARATE[:4]]
    columns = [after(), *singly, *map(mirrored, singly[2::-1]), after(*SEPARATE)]
    titles = ["a year", *(f"{number} of 7" for number in range(1, 8)), "all 7"]
    for entry in zip(titles, TABLE_9, columns, strict=True):
        yield from rows(*entry)

    first, second = map(after, planner.tests[:2])
    columns = [first, second, mirrored(first), after(*planner.tests), after(TIPPER), after(TRAILER)]
    titles = ["1 of 3", "2 of 3", "3 of 3", "all 3", "tipper", "trailer"]
    for entry in zip(titles, TABLE_6_5, columns, strict=True):
        yield from rows(*entry)
