"""The entries of variables that may be vectors. Each entry is a row of a table, or a bar."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from jaxrel.methods.result import Result

ELASTICITIES = ("mean", "std")


class Entry(NamedTuple):
    """A variable, or one entry of a vector."""

    name: str
    at: tuple[int, ...]

    def __str__(self) -> str:
        return f"{self.name}{list(self.at) or ''}"

    def within(self, value: "ArrayLike | None") -> float:
        """Its number in a value that has the shape of its variable, or NaN for None."""
        import numpy as np

        return math.nan if value is None else float(np.asarray(value)[self.at])

    def of(self, values: Mapping[str, Any] | None, key: str | None = None) -> float:
        """Its number in a mapping by variable, and then by ``key``, or NaN if that has none."""
        value = (values or {}).get(self.name)
        return self.within(value if key is None or value is None else value.get(key))


def entries_of(values: "Mapping[str, ArrayLike]") -> Iterator[Entry]:
    import numpy as np

    return (Entry(name, at) for name, x in values.items() for at in np.ndindex(np.shape(x)))


def by_influence(result: "Result") -> list[Entry]:
    """The entries that have an alpha, the largest first."""
    known = [x for x in entries_of(result.alpha or {}) if math.isfinite(x.of(result.alpha))]
    return sorted(known, key=lambda entry: -abs(entry.of(result.alpha)))


def has_elasticities(result: "Result") -> bool:
    return result.sensitivities is not None and any(
        math.isfinite(entry.of(result.sensitivities.elasticities, key))
        for entry in by_influence(result)
        for key in ELASTICITIES
    )
