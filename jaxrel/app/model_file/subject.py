"""A model file as the subject of a sweep."""

import contextlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrel.app.model_file.document import Document
from jaxrel.app.model_file.reader import build
from jaxrel.errors import InputError
from jaxrel.studies.study import Subject


@dataclass(frozen=True, eq=False)
class FileSubject(Subject):
    """Each case is read as with ``--set``, so it may also change a size or a measured value."""

    document: Document

    def names(self) -> list[str]:
        tables = self.document.tables
        of_vectors = [
            f"{name}.{key}"
            for name, variable in self.model.variables.items()
            for key in ("size", "rho")
            if variable.size is not None
        ]
        return list(dict.fromkeys([*tables.get("constants", {}), *super().names(), *of_vectors]))

    def at(self, changes: Mapping[str, float]) -> Subject:
        if self.is_batchable(changes):
            # That takes a tenth of the time. A refusal is left to the file, which names the place.
            with contextlib.suppress(InputError):
                return super().at(changes)
        problem = build(self.document.copy(), changes)
        return Subject(problem.model, problem.limit_state, problem.given)

    def is_batchable(self, varied: Collection[str]) -> bool:
        # One number in place of a list may change the length of a vector.
        def is_single(name: str) -> bool:
            if name in self.model.constants:
                return np.ndim(self.model.constants[name]) == 0
            owner = name.partition(".")[0]
            is_sized = "size" in self.document.tables["variables"][owner]
            return is_sized or self.model.variables[owner].size is None

        in_model = super().names()
        return all(name in in_model and is_single(name) for name in varied)

    def description(self) -> Any:
        tables = self.document.tables
        return {
            key: table
            for key, table in tables.items()
            if key not in ("title", "monitor", "analysis")
        }
