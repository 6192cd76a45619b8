import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as jr
from jaxrel.studies.factorial import factorial, one_at_a_time

LEVELS = {"d": (1, 2), "a": (0.1, 0.9), "c": (-3, 5), "b": (2, 2.5), "e": (0, 1)}


def tangled(a, b, c, d, e, xp=jnp):
    return xp.exp(a * b * e) * xp.sin(c + d) + d**b / (1 + a)


def test_yates_effects_equal_those_from_least_squares():
    signs = np.array(list(itertools.product((-1, 1), repeat=5))).T
    coded = dict(zip(LEVELS, signs, strict=True))
    runs = {name: np.where(coded[name] < 0, *LEVELS[name]) for name in LEVELS}
    terms = [term for order in range(1, 6) for term in itertools.combinations(LEVELS, order)]
    columns = [np.ones(32), *(np.prod([coded[name] for name in term], 0) for term in terms)]
    mean, *fitted = np.linalg.lstsq(np.transpose(columns), tangled(**runs, xp=np))[0]
    effects = factorial(tangled, LEVELS)
    assert effects.mean == pytest.approx(mean, abs=1e-12)
    assert [effects[term] for term in terms] == pytest.approx(2 * np.array(fitted), abs=1e-12)
    assert [term for term, _ in effects.ranked(3)] == [
        terms[at] for at in np.argsort(-np.abs(fitted))[:3]
    ]


def test_the_runs_are_one_batch_and_rounding_is_no_effect():
    calls = []

    def plane(**x):
        calls.append(1)
        return sum(0.1 * (int(name) + 1) * value for name, value in x.items())

    effects = factorial(plane, {str(at): (0, 1) for at in range(13)})
    assert len(calls) == 1
    assert dict(effects.ranked()) == pytest.approx({(str(x),): 0.1 * (x + 1) for x in range(13)})


def test_a_function_that_jax_cannot_trace_is_called_for_each_run():
    plain = factorial(lambda **x: tangled(**x, xp=math), LEVELS)
    assert plain.values == pytest.approx(factorial(tangled, LEVELS).values, abs=1e-12)


def test_an_effect_has_a_derivative():
    effect = lambda top: factorial(lambda a, b: a**2 * b, {"a": (0, top), "b": (1, 3)})["a"]
    assert jax.jit(jax.grad(effect))(3.0) == pytest.approx(2 * 3 * 2)


def test_one_at_a_time_holds_the_rest_at_the_base():
    swings = one_at_a_time(lambda b, a: a * b**2, {"b": (-1, 0, 2), "a": (1, 5)}, base={"b": 1})
    assert swings.base == 3
    assert swings.responses["b"].tolist() == [3, 0, 12]
    assert swings.ranked() == [("b", 12), ("a", 4)]


@pytest.mark.parametrize(
    ("function", "levels", "words"),
    [
        (pytest.fail, {f"x{at}": (0, 1) for at in range(40)}, "2\\^40 runs.*one at a time"),
        (lambda **x: math.exp(x["x0"]), {f"x{at}": (0, 1) for at in range(17)}, "jax.numpy"),
        (tangled, {"a": (1, 1)}, "does not vary"),
        (tangled, {"a": (1, 2, 3)}, "3 levels"),
        (tangled, {"a": (1, math.nan)}, "finite numbers"),
        (tangled, {}, "by name"),
        (lambda a: jnp.array([a, a]), {"a": (0, 1)}, "one number"),
    ],
)
def test_a_design_that_cannot_be_run_is_refused(function, levels, words):
    with pytest.raises(jr.InputError, match=words):
        factorial(function, levels)


def test_a_run_with_no_response_is_named():
    with pytest.raises(jr.ReliabilityError, match="1 of 4 runs, first at a = 1, b = 2"):
        factorial(lambda a, b: jnp.sqrt(a - b), {"a": (1, 3), "b": (0, 2)})
