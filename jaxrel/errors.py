"""The two ways in which jaxrel says no, and the one in which it says "mind"."""

import difflib
from collections.abc import Iterable
from typing import Any

__all__ = ["InputError", "ReliabilityError", "ReliabilityWarning"]


class InputError(ValueError):
    """The model or an option is wrong. The message has the place, the cause and the fix."""


class ReliabilityError(RuntimeError):
    """The input is valid, but no trustworthy result was found.

    Attributes
    ----------
    result
        The flagged result, if there is one. When no failure was found, its
        ``pf_interval`` holds the upper bound on pf.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class ReliabilityWarning(UserWarning):
    """The result holds within its stated error, but something about it deserves a look."""


def suggestion(name: str, valid: Iterable[str]) -> str:
    """A sentence that names the nearest valid name, or lists them if none is near."""
    names = list(valid)
    if not names:
        return "None is defined."
    near = [other for other in names if other.casefold() == name.casefold()]
    near = near or difflib.get_close_matches(name, names, n=1, cutoff=0.5)
    if near:
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."
