"""The base of the engine's own immutable pytrees.

An Equinox module wraps a method anew at each call, and is taken apart in Python. For the
inner parts of a sampler that was a third of the running time.
"""

import dataclasses
from abc import ABCMeta
from typing import Any, dataclass_transform

import jax

plain_attributes = object.__getattribute__
"""As ``__getattribute__`` of an Equinox module, this leaves its methods unwrapped."""


def static() -> Any:
    """A field that is part of the structure, and no array."""
    return dataclasses.field(metadata={"static": True})


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(static,))
class Node(metaclass=ABCMeta):  # noqa: B024
    """Each subclass is a frozen dataclass that JAX can take as an argument."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        jax.tree_util.register_dataclass(cls)
