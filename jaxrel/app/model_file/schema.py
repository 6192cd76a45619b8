"""The sections and keys of a model file, and the message for one that does not fit."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from jaxrel.app import values
from jaxrel.app.model_file.document import Document, Key
from jaxrel.app.options import METHODS, SAMPLINGS
from jaxrel.errors import suggestion
from jaxrel.probability.distributions import FAMILIES

Text = Annotated[str, PlainValidator(values.text)]
Formula = Annotated[str, PlainValidator(values.expression)]
Parameter = Annotated[Any, PlainValidator(values.parameter)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Variable(BaseModel):
    """The keys that are not listed here are the parameters of the distribution."""

    model_config = ConfigDict(extra="allow", frozen=True)
    __pydantic_extra__: dict[str, Parameter]

    dist: Annotated[str, PlainValidator(values.one_of(tuple(FAMILIES), "distribution"))]
    unit: Text = ""
    description: Text = ""
    size: Annotated[int | str | None, PlainValidator(values.size)] = None
    rho: Annotated[Any, PlainValidator(values.correlation)] = None
    truncate: Annotated[Any, PlainValidator(values.bounds)] = None

    @property
    def parameters(self) -> dict[str, Any]:
        return self.model_extra or {}


class Correlation(_Table):
    between: Annotated[tuple[str, str], PlainValidator(values.pair_of_names)]
    rho: Annotated[float | str, PlainValidator(values.number_or_expression)]


class SystemTable(_Table):
    fails: Text


class Observation(_Table):
    survived: Formula | None = None
    failed: Formula | None = None
    measured: Formula | None = None
    value: Formula | None = None
    std: Formula | None = None
    name: Text | None = None


class Analysis(_Table):
    target_beta: Annotated[float | None, PlainValidator(values.target)] = None
    method: Annotated[str | None, PlainValidator(values.one_of(METHODS, "method"))] = None
    cov: Annotated[float | None, PlainValidator(values.positive_number)] = None
    samples: Annotated[int | None, PlainValidator(values.whole_number(1))] = None
    sampling: Annotated[str | None, PlainValidator(values.one_of(SAMPLINGS, "sampling"))] = None
    seed: Annotated[int | None, PlainValidator(values.whole_number(0))] = None


class MonitorTable(_Table):
    load: Text | None = None
    readings: Annotated[tuple[str, ...], PlainValidator(values.names)] = ()
    resistance: Formula | None = None
    load_effect: Formula | None = None
    lower_bound: Formula | None = None
    max_risk: Annotated[float | None, PlainValidator(values.probability)] = None
    ranges: Annotated[dict[str, Any], PlainValidator(values.ranges)] = {}


class ModelFile(_Table):
    title: Text = ""
    constants: dict[str, Annotated[Any, PlainValidator(values.constant)]] = {}
    variables: dict[str, Variable] = {}
    correlations: list[Correlation] = []
    define: dict[str, Formula] = {}
    limit_states: dict[str, Formula] = {}
    system: SystemTable | None = None
    evidence: list[Observation] = []
    monitor: MonitorTable = MonitorTable()
    analysis: Analysis = Analysis()


_TABLES: dict[str | int, type[BaseModel]] = {
    "correlations": Correlation,
    "system": SystemTable,
    "evidence": Observation,
    "monitor": MonitorTable,
    "analysis": Analysis,
}
_UNSUPPORTED_SECTIONS = {
    "timeline": "year-by-year analysis is not supported in this version. Remove the section, "
    "and assess one year at a time with t as a constant.",
    "measurands": "uncertainty budgets are not supported in this version. Remove the section.",
}
_RANDOM_FIELD_KEYS = ("at", "kernel", "length")
_EXAMPLES: dict[str | int, str] = {
    "dist": 'dist = "normal"',
    "between": 'between = ["R", "S"]',
    "rho": "rho = 0.5",
    "fails": 'fails = "a | (b & c)"',
}


def validate(document: Document) -> ModelFile:
    """Raises ``InputError`` for the first key or value that does not fit."""
    for section, refusal in _UNSUPPORTED_SECTIONS.items():
        if section in document.tables:
            raise document.error((section,), refusal)
    _check_variable_keys(document)
    try:
        file = ModelFile.model_validate(document.tables)
    except ValidationError as error:
        # A misspelt key also leaves one missing, and the misspelling is the cause.
        first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise document.error(*_explained(first)) from None
    for section, example in (
        ("variables", 'R = { dist = "normal", mean = 5, std = 1 }'),
        ("limit_states", 'bending = "R - S"'),
    ):
        if not getattr(file, section):
            raise document.error(
                (), f"[{section}] is missing or empty. Add it, with a line such as {example}."
            )
    return file


def variable_keys(variable: dict[str, Any]) -> list[str]:
    """The keys that a variable may have: all families' keys while its own is unknown."""
    dist = variable.get("dist")
    family = FAMILIES.get(dist.strip().casefold()) if isinstance(dist, str) else None
    families = [family] if family else FAMILIES.values()
    keywords = dict.fromkeys(keyword for each in families for keyword in each._keywords)
    return [*keywords, *Variable.model_fields]


def _check_variable_keys(document: Document) -> None:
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
            if key in _RANDOM_FIELD_KEYS:
                raise document.error(
                    ("variables", name, key),
                    "random fields are not supported in this version. "
                    "Use size, with a matrix for rho.",
                )
            if key not in valid:
                raise document.error(
                    ("variables", name, key),
                    f"unknown key '{key:.40}'. {suggestion(key[:99], valid)} "
                    f"The keys here are {', '.join(valid)}.",
                )


def _explained(fault: Any) -> tuple[Key, str]:
    key: Key = fault["loc"]
    if fault["type"] == "value_error":
        return key, str(fault["ctx"]["error"])
    if fault["type"] == "extra_forbidden":
        return key, _unknown(key)
    if fault["type"] == "missing":
        return key[:-1], f"'{key[-1]}' is missing. Add it, as in {_EXAMPLES[key[-1]]}."
    if key[0] in ("correlations", "evidence"):
        return key, f"start each entry with a line [[{key[0]}]], in double brackets."
    return key, f"start this section with a line [{key[0]}], in single brackets."


def _unknown(key: Key) -> str:
    name = str(key[-1])
    table = _TABLES[key[0]] if len(key) > 1 else ModelFile
    if name == "title":
        return "the title must stand at the top of the file, above the first section. Move it."
    for section, other in _TABLES.items():
        if len(key) == 1 and name in other.model_fields:
            return f"'{name}' belongs in the section '{section}'. Move it there."
    noun = "key" if len(key) > 1 else "section or key"
    return f"unknown {noun} '{name:.40}'. {suggestion(name[:99], table.model_fields)}"
