"""One computed value beside its published and its reference value."""

from typing import NamedTuple


class Comparison(NamedTuple):
    """``reference`` comes from a separate NumPy and SciPy calculation on the published inputs.

    The tolerance applies to it, since published values are rounded or approximate.
    """

    label: str
    published: float | None
    reference: float
    computed: float
    tolerance: float

    @property
    def agrees(self) -> bool:
        return abs(self.computed - self.reference) <= self.tolerance


def sampled_beta(label: str, published: float, reference: float, computed: float) -> Comparison:
    """The references are good to about 0.01, and to 0.03 above 5.5."""
    return Comparison(label, published, reference, computed, 0.04 if reference > 5.5 else 0.02)
