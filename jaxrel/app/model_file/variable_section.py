"""The keys of a variable."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, PlainValidator

from jaxrel.app import values
from jaxrel.app.model_file import field_keys
from jaxrel.app.model_file.document import Document
from jaxrel.app.model_file.section import Parameter, Text
from jaxrel.app.text import folded
from jaxrel.errors import suggestion
from jaxrel.probability.distributions import FAMILIES
from jaxrel.probability.fields.kernels import SMOOTHNESS
from jaxrel.probability.fields.layout import FEWEST_TERMS, MAX_TERMS

_ROLES = ("resistance", "load")
_BY_SPELLING = {folded(name): family for name, family in FAMILIES.items()}


class Variable(BaseModel):
    """The keys that are not listed here are the parameters of the distribution."""

    model_config = ConfigDict(extra="allow", frozen=True)
    __pydantic_extra__: dict[str, Parameter]

    dist: Annotated[str, PlainValidator(values.one_of(tuple(FAMILIES), "distribution"))] = Field(
        examples=['"normal"']
    )
    unit: Text = ""
    description: Text = ""
    size: Annotated[int | str | None, PlainValidator(values.size)] = None
    rho: Annotated[Any, PlainValidator(field_keys.rho)] = None
    truncate: Annotated[Any, PlainValidator(values.bounds)] = None
    at: Annotated[Any, PlainValidator(field_keys.points)] = None
    kernel: Annotated[str | None, PlainValidator(values.one_of(tuple(SMOOTHNESS), "kernel"))] = None
    length: Parameter = None
    terms: Annotated[int | None, PlainValidator(values.whole_number(FEWEST_TERMS, MAX_TERMS))] = (
        None
    )
    measurements: Annotated[Any, PlainValidator(field_keys.measurements)] = None
    role: Annotated[str | None, PlainValidator(values.one_of(_ROLES, "role"))] = None
    dominant: Annotated[bool, PlainValidator(values.true_or_false)] = True
    fractile: Annotated[float | None, PlainValidator(values.probability)] = None

    @property
    def parameters(self) -> dict[str, Any]:
        return self.model_extra or {}


def variable_keys(variable: dict[str, Any]) -> list[str]:
    """The keys that a variable may have: all families' keys while its own is unknown."""
    dist = variable.get("dist")
    family = _BY_SPELLING.get(folded(dist)) if isinstance(dist, str) else None
    families = [family] if family else FAMILIES.values()
    keywords = dict.fromkeys(keyword for each in families for keyword in each._keywords)
    return [*keywords, *Variable.model_fields]


def check_variable_keys(document: Document) -> None:
    variables = document.tables.get("variables")
    for name, variable in variables.items() if isinstance(variables, dict) else ():
        if not isinstance(variable, dict):
            raise document.error(
                ("variables", name),
                f"a variable cannot be {values.described(variable)}. Write it as "
                '{ dist = "normal", mean = 5, std = 1 }, or put a fixed value in [constants].',
            )
        valid = variable_keys(variable)
        for key in variable:
            if key not in valid:
                raise document.error(
                    ("variables", name, key),
                    f"unknown key '{key:.40}'. {suggestion(key[:99], valid)} "
                    f"The keys here are {', '.join(valid)}.",
                )
