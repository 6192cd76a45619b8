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


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """A field that is part of the structure, and no array."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(static,))
class Node(metaclass=ABCMeta):  # noqa: B024
    """Each subclass is a frozen dataclass that JAX can take as an argument."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        fixed = [each.name for each in fields if each.metadata.get("static")]
        arrays = [each.name for each in fields if each.name not in fixed]

        # With register_dataclass, JAX holds the structures of two classes equal if their fields
        # are alike, and a cache may give one the other's kernel. So the class is static data too.
        def flatten(node: Any) -> tuple[list[Any], tuple[Any, ...]]:
            own = node.__dict__
            return [own[name] for name in arrays], (cls, *[own[name] for name in fixed])

        def unflatten(held: tuple[Any, ...], parts: Any) -> Any:
            node = object.__new__(cls)
            node.__dict__.update(zip(arrays + fixed, (*parts, *held[1:]), strict=True))
            return node

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)
