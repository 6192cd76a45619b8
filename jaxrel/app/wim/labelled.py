"""From the names that a file has for its lanes and directions to numbers."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxrel.errors import InputError
from jaxrel.methods.result import warn

_MOST_LANES = 100


def lanes(path: Path, codes: np.ndarray, labels: Mapping[str, int]) -> np.ndarray:
    """Numbers stay as they are, and names are numbered after them in alphabetical order."""
    present = _present(codes, labels)
    if len(present) > _MOST_LANES:
        raise InputError(f"{path}: there are {len(present):,} different lanes. Check that column.")
    numbers = {label: int(label) for label in present if re.fullmatch(r"-?[0-9]{1,6}", label)}
    names = [label for label in present if label not in numbers]
    named = {name: at for at, name in enumerate(names, 1 + max(numbers.values(), default=0))}
    if names and len(present) > 1:
        listed = ", ".join(f"'{name:.20}' is lane {number}" for name, number in named.items())
        warn(f"{path}: {listed}.")
    return _recoded(codes, labels, numbers | named)


def directions(path: Path, codes: np.ndarray, labels: Mapping[str, int]) -> np.ndarray:
    """Of two names the first in order drives from left to right, but -1 and 2 never do."""
    present = _present(codes, labels)
    if len(present) > 2:
        raise InputError(
            f"{path}: a bridge has two directions, but the file has {str(present)[1:-1]:.80}. "
            "Correct the odd records, or keep those of one road."
        )
    present.sort(key=lambda label: label in ("-1", "2"))
    signs = dict(zip(present, (-1,) if present in (["-1"], ["2"]) else (1, -1), strict=False))
    return _recoded(codes, labels, signs).astype(np.int8)


def _present(codes: np.ndarray, labels: Mapping[str, int]) -> list[str]:
    counts = np.bincount(codes, minlength=len(labels))
    return sorted(label for label, code in labels.items() if counts[code])


def _recoded(
    codes: np.ndarray, labels: Mapping[str, int], numbers: Mapping[str, int]
) -> np.ndarray:
    return np.array([numbers.get(label, 0) for label in labels], np.int32)[codes]
