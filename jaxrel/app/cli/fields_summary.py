"""What ``jaxrel run`` says about random fields."""

from typing import Any

import numpy as np

from jaxrel.app.cli.figures import fixed
from jaxrel.app.cli.table import table
from jaxrel.probability.model import Model

HEADER = ["Random field", "Points", "Normals", "Drawn by", "Variance kept", "Size of α"]
_METHODS = {"cholesky": "Cholesky", "karhunen-loeve": "Karhunen-Loève"}


def record(model: Model, result: Any = None) -> dict[str, dict[str, Any]] | None:
    """``alpha`` is the length of a field's vector of alphas, as each point has little of it."""
    alphas = getattr(result, "alpha", None) or {}
    return {
        name: field._asdict() | {"alpha": float(np.linalg.norm(alphas.get(name, np.nan)))}
        for name, field in model.fields.items()
    } or None


def rows(model: Model, result: Any) -> list[list[str]]:
    return [
        [
            *(name, f"{x['points']:,}", f"{x['terms']:,}", _METHODS[x["method"]]),
            *(f"{100 * x['variance_kept']:.1f} %", fixed(x["alpha"], 3)),
        ]
        for name, x in (record(model, result) or {}).items()
    ]


def summary(model: Model, result: Any) -> str:
    found = rows(model, result)
    return table([HEADER, *found], "<>><>>", header=True) if found else ""
