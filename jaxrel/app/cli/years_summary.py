"""The years of a timeline, in JSON and in a table."""

import math
from typing import Any

from jaxrel.app.cli.figures import fixed, probability_text
from jaxrel.app.cli.table import table
from jaxrel.updating.years import Years, telling

_KEYS = (
    *("year", "beta", "pf", "cumulative_pf", "test_pf"),
    *("cov", "cumulative_cov", "test_cov", "assessed", "converged", "governing"),
)
HEADER = ("Year", "β", "pf", "CoV", "Cumulative pf", "")


def record(years: Years) -> list[dict[str, Any]]:
    """Scripts rely on these keys: add, but never rename."""
    columns = {key: getattr(years, key) for key in _KEYS}
    return [
        {key: None if column is None else column[place] for key, column in columns.items()}
        for place in range(len(years.year))
    ]


def first_below(years: Years | None, target: float | None) -> int | None:
    return None if years is None or target is None else years.first_below(target)


def rows(years: Years, target: float | None, most: int) -> list[list[str]]:
    governing = years.governing

    def remark(place: int) -> str:
        if not math.isnan(risk := years.test_pf[place]):
            return f"test, which fails with pf = {probability_text(risk)}"
        is_below = target is not None and years.assessed[place] and years.beta[place] < target
        remarks = ["below the target"] * bool(is_below)
        if len(years.components) > 1 and governing[place]:
            remarks.append(f"{governing[place]} governs")
        return ", ".join(remarks)

    return [
        [
            str(years.year[place]),
            fixed(years.beta[place], 2),
            probability_text(years.pf[place]),
            f"{100 * years.cov[place]:.1f} %"
            if years.cov is not None and years.converged[place]
            else "",
            probability_text(years.cumulative_pf[place]),
            remark(place),
        ]
        for place in telling(years, most, first_below(years, target))
    ]


def summary(years: Years | None, target: float | None) -> str:
    if years is None:
        return ""
    shown = rows(years, target, 16)
    note = "Each year is given that all earlier years and tests were survived."
    note += " --json has every year." if len(shown) < len(years.year) else ""
    return f"{table([HEADER, *shown], '>>>>><', header=True)}\n\n{note}"
