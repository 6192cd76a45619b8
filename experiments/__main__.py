"""Print each table beside jaxrel's values, and exit with 1 if any is out of tolerance."""

import argparse
import importlib
import pkgutil
import sys
from pathlib import Path

import jaxrel as jr

_ROW = "{:<34}{:>10}{:>11}{:>10}{:>12}{:>11}{}"


def names() -> list[str]:
    modules = {module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])}
    return sorted(name.replace("_", "-") for name in modules - {"__main__", "comparison"})


def reproduce(name: str) -> list[bool]:
    """Print one table, and return for each value whether it agrees."""
    experiment = importlib.import_module(f"experiments.{name.replace('-', '_')}")
    print(f"{name}: {experiment.__doc__.splitlines()[0]}")
    print(_ROW.format("", "published", "reference", "jaxrel", "difference", "tolerance", ""))
    outcomes = []
    try:
        for row in experiment.comparisons():
            published = "-" if row.published is None else f"{row.published:.2f}"
            decimals = 4 if row.tolerance < 0.01 else 3
            values = (f"{value:.{decimals}f}" for value in (row.reference, row.computed))
            difference = f"{row.computed - row.reference:+.{decimals}f}"
            flag = "" if row.agrees else "  OUTSIDE"
            line = _ROW.format(row.label, published, *values, difference, row.tolerance, flag)
            print(line, flush=True)
            outcomes.append(row.agrees)
    except jr.ReliabilityError as error:
        print(f"Stopped, with no trustworthy result: {error}")
        outcomes.append(False)
    print()
    return outcomes


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(names()))
    chosen = [name.replace("_", "-") for name in parser.parse_args(arguments).names]
    if unknown := [name for name in chosen if name not in names()]:
        parser.error(f"there is no experiment '{unknown[0]}'. Choose from: {', '.join(names())}.")
    outcomes = [outcome for name in chosen or names() for outcome in reproduce(name)]
    print(f"{sum(outcomes)} of {len(outcomes)} values are within tolerance of the reference.")
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
