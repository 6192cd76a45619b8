"""The search for a value at which beta crosses a target.

Each step follows from the table of trials alone. So the search is one loop around one analysis,
which ``jit`` compiles once, and which is a plain loop in a direct call.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxrel.assessment.solving.bracketing import way_out
from jaxrel.assessment.solving.crossing import bracket, close_in
from jaxrel.assessment.solving.trials import (
    CLEAR,
    ROOM,
    Stage,
    Step,
    Terms,
    Trials,
    first_of,
    no_trials,
    step,
)
from jaxrel.methods.devices import kernel, repeat_while
from jaxrel.probability.arrays import Scalar

Analysis = Callable[[Array, Array], tuple[Scalar, Scalar]]
"""Beta and its standard error at a value, given whether a rough estimate will do."""


class Search(NamedTuple):
    trials: Trials
    row: Int[Array, ""]
    """Where the next trial goes."""
    step: Step
    best: Trials
    """The trial at the value that was found, or else the one nearest to the target."""


def search(analyse: Analysis, terms: Terms) -> Search:
    """The finished search. The stage of its ``step`` says how it has ended."""

    def advance(state: Search) -> Search:
        return _after(state, *analyse(state.step.value, state.step.is_rough), terms)

    goes_on = int(Stage.FOUND)
    return repeat_while(lambda state: state.step.stage < goes_on, advance, _begin(terms))


@kernel(quick=True)
def _begin(terms: Terms) -> Search:
    value, trials = jnp.clip(terms.start, terms.lower, terms.upper), no_trials()
    is_valid = jnp.isfinite(value + terms.target) & (terms.lower < terms.upper)
    first = step(value, jnp.where(is_valid, Stage.START, Stage.UNREACHED))
    return Search(trials, jnp.int32(0), first, trials.rows(0))


@kernel(quick=True)
def _after(state: Search, beta: Scalar, error: Scalar, terms: Terms) -> Search:
    """Enter a trial, and choose the next."""
    last = state.step
    entries = zip(state.trials, (last.value, beta, error, last.stage), strict=True)
    trials = Trials(*(column.at[state.row].set(entry) for column, entry in entries))
    # The noise of a rough trial could feign a crossing on a plateau, or hide one.
    is_in_doubt = last.is_rough & (jnp.abs(beta - terms.target) < CLEAR * error)
    row = state.row + ~is_in_doubt
    ends = bracket(trials.only(trials.stage < int(Stage.FLANK)), terms)
    following = first_of(
        (is_in_doubt, step(last.value, last.stage)),
        (row == ROOM, step(np.nan, Stage.UNREACHED)),
        (ends.stage[0] > 0, close_in(trials, ends, terms)),
        otherwise=way_out(trials, terms),
    )
    is_found = following.stage == int(Stage.FOUND)
    scores = jnp.where(is_found, abs(trials.value - following.value), trials.miss(terms.target))
    return Search(trials, row, following, trials.least(scores))
