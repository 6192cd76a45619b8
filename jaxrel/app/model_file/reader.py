"""The steps from the text of a model file to its contents."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxrel.app import limits
from jaxrel.app.model_file.budget_links import Chain, resolve_budgets
from jaxrel.app.model_file.contents import Contents, build
from jaxrel.app.model_file.labels import lift_labels
from jaxrel.app.model_file.spelling import respell
from jaxrel.app.model_file.toml_file import parse_toml
from jaxrel.app.text import read_text
from jaxrel.methods.result import warn

_SUSPECT_COV = 2


def read_contents(
    path: str | os.PathLike[str],
    changes: Mapping[str, Any] | None = None,
    chain: Chain | None = None,
) -> Contents:
    """``chain`` is given for a budget that another file links to."""
    toml = parse_toml(str(path), read_text(Path(path), limits.FILE_BYTES))
    respell(toml)
    lift_labels(toml)
    resolve_budgets(toml, chain or Chain(read_contents))
    contents = build(toml, changes)
    _warn_of_percentages(contents)
    return contents


def _warn_of_percentages(contents: Contents) -> None:
    for name, variable in contents.sections.variables.items():
        stated = variable.parameters.get("cov")
        for cov in stated if isinstance(stated, list) else [stated]:
            if isinstance(cov, float) and cov >= _SUSPECT_COV:
                place = contents.toml.place(("variables", name, "cov"))
                warn(f"{place}: {cov:g} means {cov:.0%}. For {cov:g}%, write {cov / 100:g}.")
                break
