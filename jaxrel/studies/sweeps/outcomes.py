"""What a sweep keeps of each case. These names are in datasets, CSV files and checkpoints."""

import numpy as np

from jaxrel.methods.result import Result, Status

INTERVALS = ("pf_lower", "pf_upper", "beta_lower", "beta_upper")
_OF_YEARS = ("lowest_year", "test_pf", "cumulative_pf")
Outcomes = dict[str, np.ndarray]
"""An array over some cases for each field."""


def fields(sampled: bool, has_evidence: bool, has_years: bool = False) -> tuple[str, ...]:
    errors = ("cov", *INTERVALS) if sampled else ()
    evidence = ("evidence_probability",) if has_evidence else ()
    years = _OF_YEARS if has_years else ()
    return ("beta", "pf", "status", *errors, *evidence, *years, "evaluations", "message")


def blank(names: tuple[str, ...], count: int) -> Outcomes:
    """Cases without a result."""
    special = {
        "status": np.int8(Status.NOT_A_NUMBER),
        "evaluations": np.int64(0),
        "message": np.array("", object),
    }
    return {name: np.full(count, special.get(name, np.nan)) for name in names}


def of_result(result: Result) -> dict[str, object]:
    """The fields that a result has, except the message."""
    bounds = (*(result.pf_interval or (None, None)), *(result.beta_interval or (None, None)))
    names = ("beta", "pf", "status", "cov", "evidence_probability", "evaluations")
    found = {name: getattr(result, name) for name in names}
    found |= {name: result.details.get(name) for name in _OF_YEARS}
    found.update(zip(INTERVALS, bounds, strict=True))
    return {name: value for name, value in found.items() if value is not None}


def put(outcomes: Outcomes, index: int, case: dict[str, object]) -> None:
    """Replace all that is known of one case."""
    for name, unknown in blank(tuple(outcomes), 1).items():
        outcomes[name][index] = case.get(name, unknown[0])
