"""The unit and description of constants and variables."""

from collections.abc import Mapping

from jaxrel.app.model_file.schema import CONSTANT_KEYS, Sections
from jaxrel.app.model_file.toml_file import TomlFile
from jaxrel.errors import suggestion

_IN_THE_VARIABLES_UNIT = ("", "mean", "std", "loc", "scale", "lower", "mode", "upper")


def lift_labels(toml: TomlFile) -> None:
    """Leave each ``{ value = 5, unit = "m" }`` as its bare value, and keep its labels apart."""
    constants = toml.tables.get("constants")
    for name, entry in constants.items() if isinstance(constants, dict) else ():
        if not isinstance(entry, dict) or "dist" in entry:
            continue
        place = ("constants", name)
        for key, text in entry.items():
            if key not in CONSTANT_KEYS:
                advice = suggestion(key[:99], CONSTANT_KEYS)
                message = (
                    f"unknown key '{key:.40}'. {advice} A distribution belongs in [variables]."
                )
                raise toml.error((*place, key), message)
            if key != "value" and not isinstance(text, str):
                raise toml.error((*place, key), "this is text. Put it in double quotes.")
        if "value" not in entry:
            raise toml.error(place, "'value' is missing. Add it, as in value = 1800.")
        constants[name] = entry.pop("value")  # type: ignore[index]
        toml.labels[name] = entry


def labels(toml: TomlFile, sections: Sections, key: str) -> dict[str, str]:
    """``key`` is unit or description. Names that have none are left out."""
    found = {name: own.get(key, "") for name, own in toml.labels.items()}
    found |= {name: getattr(entry, key) for name, entry in sections.variables.items()}
    return {name: text for name, text in found.items() if text}


def unit_of(name: str, units: Mapping[str, str]) -> str:
    """That of a varied name, or nothing if the model file does not tell."""
    owner, _, parameter = name.partition(".")
    return units.get(owner, "") if parameter in _IN_THE_VARIABLES_UNIT else ""
