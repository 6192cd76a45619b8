"""The model files that come with jaxrel: ``jaxrel.load(jaxrel.examples.path("de-beek"))``."""

from pathlib import Path

from jaxrel.errors import InputError, suggestion

__all__ = ["names", "path"]


def names() -> list[str]:
    """The names of the examples."""
    return sorted(file.stem for file in Path(__file__).parent.glob("*.toml"))


def path(name: str) -> Path:
    """The model file of an example. An ``InputError`` if there is none by this name."""
    if name not in names():
        raise InputError(f"There is no example '{name:.40}'. {suggestion(name[:99], names())}")
    return Path(__file__).parent / f"{name}.toml"
