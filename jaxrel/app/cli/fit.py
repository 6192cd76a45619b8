"""``jaxrel fit``."""

from pathlib import Path
from typing import Annotated

import typer

from jaxrel.app import values
from jaxrel.app.cli import terminal
from jaxrel.app.cli.arguments import DecimalMark, Json, Seed, Sheet, option, read_option
from jaxrel.app.cli.reporter import Report, reporter
from jaxrel.app.options import DECIMAL_MARKS
from jaxrel.errors import InputError

_POPULATIONS, _OF_MAXIMA = ("normal", "lognormal"), ("gumbel", "gev", "tail")

Data = Annotated[str, typer.Argument(metavar="DATA", help="A table of results or maxima.")]
Column = Annotated[
    str | None,
    option("--column", "NAME", "The results, or with --curves the readings."),
]
Dist = Annotated[
    str | None,
    option(
        "--dist",
        "NAME",
        "normal (default) or lognormal. For maxima: gumbel, gev, or tail, which is a "
        "Gumbel fit to their upper quarter.",
    ),
]
Blocks = Annotated[
    str | None,
    option("--blocks", "N", "The largest of N blocks: 52 for weeks to a year."),
]
KnownStd = Annotated[str | None, option("--known-std", "S", "The population's std, if known.")]
KnownCov = Annotated[str | None, option("--known-cov", "C", "The population's CoV, if known.")]
Name = Annotated[str | None, option("--name", "NAME", "The variable's name in the model.")]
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
    blocks: Blocks = None,
    name: Name = None,
    curves: Curves = False,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    seed: Seed = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Make a variable, ready to paste, from a few test results or from block maxima."""
    family = read_option("--dist", dist, values.one_of(_POPULATIONS + _OF_MAXIMA, "population"))
    std = read_option("--known-std", known_std, values.positive_number)
    cov = read_option("--known-cov", known_cov, values.probability)
    count = read_option("--blocks", blocks, values.positive_number)
    mark = read_option("--decimal", decimal, values.one_of(DECIMAL_MARKS, "decimal mark"))
    number = read_option("--seed", seed, values.whole_number(0)) or 0
    if curves and (dist or std or cov or count):
        raise InputError("--curves takes no --dist, --blocks or known scatter. Leave those out.")
    family = family or "normal"
    if family in _OF_MAXIMA and (std or cov):
        raise InputError("A fit to maxima takes no known scatter. Leave that out.")
    if count and family not in _OF_MAXIMA:
        raise InputError("--blocks is for maxima. Add --dist gumbel, gev or tail.")
    options = {"column": column, "known_std": std, "known_cov": cov, "blocks": blocks}
    options |= {"curves": True} if curves else {"dist": family}

    from jaxrel.app import fits
    from jaxrel.app.expressions import is_name
    from jaxrel.app.report.fit import findings
    from jaxrel.app.tables import read_table

    if name is not None and not is_name(name):
        raise InputError("--name: use letters, digits and underscores, and start with a letter.")
    with reporter(report, "fit", data) as page:
        drawn = {"seed": number} if family in ("gumbel", "tail") else {}
        page.about_data(f"A fit to {Path(data).name}", options | drawn)
        expected = [*(fits.RECORD_COLUMNS if curves else ()), *filter(None, [column])]
        table = read_table(data, expected, decimal=mark, sheet=sheet)
        if curves:
            fitted = fits.fit_curves(table, column, name)
        elif family in _OF_MAXIMA:
            fitted = fits.fit_extreme(table, column, name, family, count or 1, number)
        else:
            fitted = fits.fit_variable(table, column, name, family, std, cov)
        page.add(findings, fitted)
        if as_json:
            terminal.show_json({"message": None, **fitted.record})
        else:
            terminal.show(fitted.record["toml"])
