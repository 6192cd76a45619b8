"""The values of ``--vary`` and ``--look-up``."""

import math
import re
from collections.abc import Callable, Mapping, Sequence

from jaxrel.app import values
from jaxrel.app.commands.shared.deferred import np
from jaxrel.app.commands.shared.options import Value, read_option
from jaxrel.errors import InputError

Ranges = Mapping[str, Sequence[float]]

FORMS = "NAME=FIRST:LAST:COUNT or NAME=A,B,C, as in --vary R.mean=3000:3600:7"


def read_ranges(texts: Mapping[str, str], hypercube: int | None, flag: str = "--vary") -> Ranges:
    """The ``vary`` of a sweep: bounds for a hypercube, and otherwise values."""
    from jaxrel.studies.sweeps.cases import check_count

    def each_with(read: Callable[[str], Value]) -> dict[str, Value]:
        return {k: read_option(f"{flag} {k:.60}={x:.60}", x, read) for k, x in texts.items()}

    if hypercube:
        bounds = each_with(_bounds)
        check_count(hypercube, len(bounds))
        return bounds
    read = each_with(_range_or_list)
    counts = (each[2] if isinstance(each, tuple) else len(each) for each in read.values())
    check_count(math.prod(counts), len(read))

    def spaced(first: float, last: float, count: int) -> list[float]:
        # Rounding makes 0.15 of 0.15000000000000002, so that a case can be looked up.
        decimals = 14 - math.ceil(math.log10(max(abs(first), abs(last))))
        points = np.linspace(first, last, count)
        if 0 < decimals <= 22:
            points[1:-1] = points[1:-1].round(decimals) + 0.0
        return points.tolist()

    return {name: spaced(*each) if isinstance(each, tuple) else each for name, each in read.items()}


def _bounds(text: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise InputError("with --hypercube, write NAME=LOWER:UPPER.")
    lower, upper = map(values.number, text.split(":"))
    if not lower < upper:
        raise InputError("give the lower bound first, and then a higher one.")
    return lower, upper


def _range_or_list(text: str) -> tuple[float, float, int] | list[float]:
    if ":" not in text:
        entries = [entry.strip() for entry in text.removeprefix("[").removesuffix("]").split(",")]
        if any(re.match(r"0\d", entry) or ";" in entry for entry in entries):
            raise InputError(
                "commas separate the values. Write each with a decimal point and without "
                "thousands separators, as in 0.05,0.1."
            )
        return list(map(values.number, entries))
    if text.count(":") != 2:
        raise InputError("write NAME=FIRST:LAST:COUNT. NAME=LOWER:UPPER goes with --hypercube N.")
    *ends, counted = text.split(":")
    first, last = map(values.number, ends)
    count = values.number(counted)
    if not count.is_integer() or count < 2:
        raise InputError("the third number counts the values, and is not a step. Give 2 or more.")
    if not 0 < abs(last - first) < math.inf:
        raise InputError("the first and the last value must differ, by a finite amount.")
    return first, last, int(count)
