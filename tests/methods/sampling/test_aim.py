"""The design points of limit states and systems whose points are known."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as jr
from jaxrel.methods.case import bind_case
from jaxrel.methods.sampling.aim import aim
from jaxrel.methods.sampling.event import FAILURE, SAFETY, event_of

UNIT = jr.Normal(mean=0, std=1)
PLANE = jr.Model({"x": UNIT, "y": UNIT})
A, B, C = math.sqrt(12.5), 3 / math.sqrt(2), 3.5 / math.sqrt(2)


def four_branches(x, y):
    return jnp.minimum(
        3 + 0.1 * (x - y) ** 2 - abs(x + y) / math.sqrt(2), 7 / math.sqrt(2) - abs(x - y)
    )


def system(rule, a=2.0, b=3.0, c=4.0):
    return jr.System(
        {"a": lambda x: a - x, "b": lambda y: 1e6 * (b - y), "c": lambda x: c + x}, rule
    )


CASES = {
    "flat origin": (lambda x, y: 12.5 - abs(x * y), [(A, A), (A, -A), (-A, A), (-A, -A)]),
    "symmetric min": (lambda x, y: jnp.minimum(3 - x, 3 - y), [(3, 0), (0, 3)]),
    # The search from the origin stops at the saddle between the two, where lines do no harm.
    "saddle": (lambda x, y: (x + 6) * (y + 6) - 5, [(-1, -5), (-5, -1), (5**0.5 - 6,) * 2]),
    "four branches": (four_branches, [(B, B), (-B, -B), (C, -C), (-C, C)]),
    "band": (lambda x, y: (x - 2) * (x - 3) + 0 * y, [(2, 0)]),
    "no failure": (lambda x, y: 1 + x * x + y * y, []),
    "series": (system(None), [(2, 0), (0, 3), (-4, 0)]),
    "never safe": (system(None, c=-1.0, a=-1.0, b=-1.0), []),
    "failed series": (system(None, a=-1.0, b=-2.0), [(-1, -2)]),
    "parallel": (system("a & b"), [(2, 3)]),
    "parallel with one failed": (system("a & b", b=-1.0), [(2, 0)]),
    "failed parallel": (system("a & b", a=-1.0, b=-2.0), [(-1, 0), (0, -2)]),
    "two of three": (system("at_least(2, a, b, c)"), [(2, 3), (-4, 3)]),
    "mixed": (system("c | (a & b)"), [(2, 3), (-4, 0)]),
}


def design_points(problem, side=FAILURE):
    aimed = aim(event_of(problem, side))
    return aimed.modes.u, aimed.found


def assert_points(points, expected):
    """The search stops within 0.01 of where its next step would lead."""
    u, found = (np.asarray(part) for part in points)
    assert list(found) == [True] * len(expected) + [False] * (len(found) - len(expected))
    distances = sorted(math.hypot(*x) for x in expected)
    assert np.linalg.norm(u[found], axis=1) == pytest.approx(distances, abs=0.01)
    for point in expected:
        assert abs(u[found] - point).max(axis=1).min() < 0.05


@pytest.mark.parametrize("name", CASES)
def test_all_points_are_found_once_and_nearest_first(name):
    margin, expected = CASES[name]
    side = SAFETY if name.startswith(("failed", "never")) else FAILURE
    assert_points(design_points(bind_case(PLANE, margin).problem(), side), expected)


def test_curved_components_meet_at_their_corner():
    parts = {"a": lambda x, y: x * x - 8 * y + 16, "b": lambda x, y: -16 * x + y + 32}
    x = 64 - math.sqrt(64**2 - 272)
    assert_points(
        design_points(bind_case(PLANE, jr.System(parts, "a & b")).problem()), [(x, 16 * x - 32)]
    )


def test_evidence_moves_the_point_into_its_corner():
    problem = bind_case(PLANE, lambda x, y: x + 3 - y, [jr.survived(lambda x: x - 0.5)]).problem()
    assert_points(design_points(problem), [(0.5, 3.5)])


def test_a_traced_batch_finds_the_same():
    def solve(a):
        return design_points(bind_case(PLANE, system(None, a=a)).problem())

    batch = jax.jit(jax.vmap(solve))(np.array([2.0, -1.0]))
    assert_points([part[0] for part in batch], [(2, 0), (0, 3), (-4, 0)])
    assert_points([part[1] for part in batch], [(0, 0), (0, 3), (-4, 0)])


def test_every_entry_of_a_long_minimum_is_found():
    model = jr.Model({"x": jr.Normal(mean=0, std=1, size=60)})
    u, found = design_points(bind_case(model, lambda x: 4 - x[::5].max()).problem())
    assert sorted(u[found].argmax(axis=1)) == list(range(0, 60, 5))
