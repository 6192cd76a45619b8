"""``jaxrel fit``."""

from typing import Annotated

import typer

from jaxrel.app import values
from jaxrel.app.cli import terminal
from jaxrel.app.cli.arguments import DecimalMark, Json, Sheet, read_option
from jaxrel.app.options import DECIMAL_MARKS
from jaxrel.errors import InputError

Data = Annotated[str, typer.Argument(metavar="DATA", help="A table of test results.")]
Column = Annotated[
    str | None,
    typer.Option("--column", metavar="NAME", help="The results, or with --curves the readings."),
]
Dist = Annotated[
    str | None,
    typer.Option("--dist", metavar="NAME", help="The population: normal (default) or lognormal."),
]
KnownStd = Annotated[
    str | None, typer.Option("--known-std", metavar="S", help="The population's std, if known.")
]
KnownCov = Annotated[
    str | None, typer.Option("--known-cov", metavar="C", help="The population's CoV, if known.")
]
Name = Annotated[
    str | None, typer.Option("--name", metavar="NAME", help="The variable's name in the model.")
]
Curves = Annotated[
    bool,
    typer.Option("--curves", help="Resistance-ratio curves, from specimen, load and a reading."),
]


def fit(
    data: Data,
    column: Column = None,
    dist: Dist = None,
    known_std: KnownStd = None,
    known_cov: KnownCov = None,
    name: Name = None,
    curves: Curves = False,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    as_json: Json = False,
) -> None:
    """Make a variable, ready to paste, from a few test results."""
    population = read_option("--dist", dist, values.one_of(("normal", "lognormal"), "population"))
    std = read_option("--known-std", known_std, values.positive_number)
    cov = read_option("--known-cov", known_cov, values.probability)
    mark = read_option("--decimal", decimal, values.one_of(DECIMAL_MARKS, "decimal mark"))
    if curves and (dist or std or cov):
        raise InputError("--curves takes no --dist and no known scatter. Leave those out.")

    from jaxrel.app import fits
    from jaxrel.app.expressions import is_name
    from jaxrel.app.tables import read_table

    if name is not None and not is_name(name):
        raise InputError("--name: use letters, digits and underscores, and start with a letter.")
    expected = [*(fits.RECORD_COLUMNS if curves else ()), *filter(None, [column])]
    table = read_table(data, expected, decimal=mark, sheet=sheet)
    if curves:
        record = fits.fit_curves(table, column, name)
    else:
        record = fits.fit_variable(table, column, name, population or "normal", std, cov)
    if as_json:
        terminal.show_json(record)
    else:
        terminal.show(record["toml"])
