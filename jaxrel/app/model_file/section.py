"""What the sections of a model file are declared with."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, PlainValidator

from jaxrel.app import values

Text = Annotated[str, PlainValidator(values.text)]
Formula = Annotated[str, PlainValidator(values.expression)]
Parameter = Annotated[Any, PlainValidator(values.parameter)]


class Section(BaseModel):
    """A table with fixed keys. A required one gives its message a ``Field(examples=[...])``."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
