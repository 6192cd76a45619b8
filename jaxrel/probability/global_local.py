"""A correlation matrix from a few small ones: global places first, then the local ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrel.errors import InputError
from jaxrel.probability.correlation import MAX_MATRIX
from jaxrel.probability.distributions.parameters import read

__all__ = ["global_then_local"]


def global_then_local(groups: Sequence[tuple[Sequence[int], Any]]) -> np.ndarray:
    """The correlation matrix of a vector whose entries are drawn group by group, for ``rho``.

    This is the scheme of de Vries (2026), appendix E, sections 3.4 and 5.2. A group is drawn
    given those of its entries that an earlier group has drawn, and has no other link to the
    rest. So a local entry's correlation with a distant one is the product along the way.

    Parameters
    ----------
    groups
        Pairs of entries, counted from 0, and their correlation: one number or a matrix. The
        global group comes first. Each later one shares at most one entry with those before it.
        Every entry of the vector must be in a group.

    Raises
    ------
    InputError
        If an entry is left out, a group shares several, or a matrix is no correlation matrix.
    """
    if not isinstance(groups, list | tuple) or not 1 <= len(groups) <= MAX_MATRIX:
        raise InputError(f"give a list of 1 to {MAX_MATRIX:,} groups, each with entries and rho.")
    checked = [_group(number, group) for number, group in enumerate(groups, 1)]
    size = 1 + max(entries.max() for entries, _ in checked)
    matrix, drawn = np.eye(size), np.zeros(size, bool)
    for number, (entries, local) in enumerate(checked, 1):
        shared = drawn[entries]
        if shared.sum() > 1:
            raise InputError(
                f"group {number} shares the entries {entries[shared].tolist()!s:.60} with earlier "
                "groups, which have fixed their correlation. Let it share one."
            )
        matrix[entries] = local[:, shared] @ matrix[entries[shared]]
        matrix[:, entries] = matrix[entries].T
        matrix[np.ix_(entries, entries)], drawn[entries] = local, True
    if not drawn.all():
        raise InputError(f"entry {drawn.argmin()} is in no group. Add it; entries count from 0.")
    return matrix


def _group(number: int, group: Any) -> tuple[np.ndarray, np.ndarray]:
    place = f"group {number}"
    if not isinstance(group, list | tuple) or len(group) != 2 or isinstance(group[1], str):
        raise InputError(f"{place} must be entries with their correlation, as in ([0, 1], 0.4).")
    entries, rho = read(place, "entries", group[0]), read(place, "rho", group[1], rank=2)
    if np.ndim(entries) != 1 or len(np.intersect1d(entries, range(MAX_MATRIX))) < len(entries):
        raise InputError(
            f"{place}: entries must be distinct whole numbers from 0 to {MAX_MATRIX - 1:,}."
        )
    count = len(entries)
    local = rho if np.ndim(rho) else np.where(np.eye(count), 1, rho)
    is_square = local.shape == (count, count) and np.allclose(local, local.T, rtol=0, atol=1e-9)
    if not is_square or np.any(local.diagonal() != 1) or np.linalg.eigvalsh(local)[0] < -1e-9:
        raise InputError(
            f"{place}: rho is no correlation matrix for {count} entries. It must be symmetric and "
            "positive semi-definite, with ones on its diagonal."
        )
    return entries.astype(int), local
