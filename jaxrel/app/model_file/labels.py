"""The unit and description of constants and variables."""

from jaxrel.app.model_file.document import Document
from jaxrel.app.model_file.schema import ModelFile
from jaxrel.errors import suggestion

CONSTANT_KEYS = ("value", "unit", "description")


def lift_labels(document: Document) -> None:
    """Leave each ``{ value = 5, unit = "m" }`` as its bare value, and keep its labels apart."""
    constants = document.tables.get("constants")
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
                raise document.error((*place, key), message)
            if key != "value" and not isinstance(text, str):
                raise document.error((*place, key), "this is text. Put it in double quotes.")
        if "value" not in entry:
            raise document.error(place, "'value' is missing. Add it, as in value = 1800.")
        constants[name] = entry.pop("value")  # type: ignore[index]
        document.labels[name] = entry


def labels(document: Document, file: ModelFile, key: str) -> dict[str, str]:
    """``key`` is unit or description. Names that have none are left out."""
    found = {name: own.get(key, "") for name, own in document.labels.items()}
    found |= {name: getattr(entry, key) for name, entry in file.variables.items()}
    return {name: text for name, text in found.items() if text}
