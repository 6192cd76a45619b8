"""The model files that come with jaxrel: ``jaxrel.load(jaxrel.examples.path("de-beek"))``."""

from pathlib import Path

from jaxrel.errors import InputError, suggestion

__all__ = ["names", "path", "steps"]


def names() -> list[str]:
    """The names of the examples."""
    return sorted(file.stem for file in Path(__file__).parent.glob("*.toml"))


def path(name: str) -> Path:
    """The model file of an example. An ``InputError`` if there is none by this name."""
    if name not in names():
        raise InputError(f"There is no example '{name:.40}'. {suggestion(name[:99], names())}")
    return Path(__file__).parent / f"{name}.toml"


def steps(name: str) -> Path:
    """The table of load steps of an example. An ``InputError`` if it has none."""
    if not (table := path(name).with_suffix(".csv")).exists():
        having = ", ".join(each for each in names() if path(each).with_suffix(".csv").exists())
        raise InputError(f"The example '{name}' has no load steps. These have: {having}.")
    return table
