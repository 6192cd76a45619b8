"""NumPy, the plots and the reader of model files, imported on first use.

``--help`` imports every command, and must not wait for these.
"""

import importlib
from typing import TYPE_CHECKING

__all__ = ["model_file", "np", "plots"]


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> object:
        return getattr(importlib.import_module(self._module), name)


if TYPE_CHECKING:
    import numpy as np

    from jaxrel.app import model_file, plots
else:
    np, plots = _Deferred("numpy"), _Deferred("jaxrel.app.plots")
    model_file = _Deferred("jaxrel.app.model_file")
