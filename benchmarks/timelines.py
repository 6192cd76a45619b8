"""How the cost of a timeline grows with its years."""

import jaxrel as jr
from benchmarks.timing import duration, peak_memory, row, timed
from jaxrel import examples


def timeline() -> None:
    """The ageing slab over 80 years, and ageing ten times slower over 800, by default settings."""
    seconds = []
    for factor in (1, 10):
        slower = {
            "t_R0.mean": 20 * factor,
            "dc_R.mean": 0.0025 / factor,
            "dc_Q.mean": 4e-3 / factor,
        }
        problem = jr.load(examples.path("ageing-slab"), set=slower)
        own = problem.limit_state
        years = jr.Timeline(
            own.limit_state,
            first_year=1,
            last_year=80 * factor,
            annual=own.annual,
            tests={(year - 1960) * factor: margins for year, margins in own.tests.items()},
        )
        run = timed(lambda model=problem.model, years=years: jr.reliability(model, years), 1)
        seconds.append(run.seconds)
        label = f"{80 * factor} years, {run.value.details['samples']:,} histories"
        row(
            label,
            duration(run.seconds),
            f"{run.seconds / seconds[0]:.2g} x",
            duration(run.compiling),
        )
    peak_memory()
