"""One computed value beside its published and its reference value."""

from typing import NamedTuple

Point = tuple[str, float]
"""The name of a curve in the experiment's figure, and a position along it."""


class Comparison(NamedTuple):
    """``reference`` comes from a separate NumPy and SciPy calculation on the published inputs.

    The tolerance applies to it, since published values are rounded or approximate. A published
    value is printed as it stands here, so it is text where a number would lose a digit.
    """

    label: str
    published: float | str | None
    reference: float
    computed: float
    tolerance: float
    point: Point | None = None

    @property
    def agrees(self) -> bool:
        return bool(abs(self.computed - self.reference) <= self.tolerance)


def sampled_beta(
    label: str, published: float, reference: float, computed: float, point: Point | None = None
) -> Comparison:
    """The references are good to about 0.01, and to 0.03 above 5.5."""
    tolerance = 0.04 if reference > 5.5 else 0.02
    return Comparison(label, f"{published:.2f}", reference, computed, tolerance, point)
