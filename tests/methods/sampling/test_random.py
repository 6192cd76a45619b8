"""The generators against JAX's Threefry, published SplitMix64 output and SciPy's tests."""

import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from jaxrel import InputError
from jaxrel.methods.sampling import random

KEY = random.key_from(0)
compiled_normals = jax.jit(random.normals, static_argnums=(1, 2))


def test_threefry_is_that_of_jax():
    key, counter = np.array([7, 2**31 + 5], np.uint32), np.arange(6, dtype=np.uint32)
    ours = np.concatenate(random.threefry(key, counter[:3], counter[3:]))
    np.testing.assert_array_equal(ours, threefry_2x32(key, counter))
    np.testing.assert_array_equal(random.fold(key, 9), jax.jit(random.fold)(key, 9))


def test_splitmix_gives_its_reference_sequence():
    found = random.splitmix(np.uint64(1234567), np.arange(3, dtype=np.uint64))
    assert found.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


@pytest.mark.parametrize("sampling", random.SAMPLINGS)
def test_each_kind_of_points_is_standard_normal(sampling):
    u = random.normals(KEY, (5, 4096), sampling)
    assert stats.kstest(u.ravel(), "norm").pvalue > 1e-3
    assert abs(np.corrcoef(u) - np.eye(5)).max() < 4 / 64


def test_both_tails_have_their_share_of_a_hundred_million_normals():
    edges = np.array([-np.inf, -5, -4.5, -4, -3.5, -3, 3, 3.5, 4, 4.5, 5, np.inf])
    counts = np.zeros(len(edges) - 1)
    for index in range(100):
        u = np.asarray(compiled_normals(random.fold(KEY, index), (4, 250_000)))
        counts += np.histogram(u[abs(u) > 3], edges)[0]
    counts[5] = 1e8 - counts.sum()
    assert stats.chisquare(counts, 1e8 * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3


def test_neighbours_and_partners_are_independent():
    u, other = (random.normals(random.fold(KEY, index), (4, 200_000)) for index in (0, 1))
    pairs = [(u[:, 1:], u[:, :-1]), np.split(u, 2, axis=1), (u[1:], u[:-1]), (u, other)]
    for first, second in pairs:
        cells = [np.floor(8 * stats.norm.cdf(x.ravel())) for x in (first, second)]
        assert stats.chi2_contingency(np.histogram2d(*cells, bins=8)[0]).pvalue > 1e-3


@pytest.mark.parametrize("sampling", ["lhs", "sobol"])
def test_every_stratum_is_visited_once(sampling):
    strata = np.floor(1024 * stats.norm.cdf(random.normals(KEY, (6, 1024), sampling)))
    np.testing.assert_array_equal(np.sort(strata), np.tile(np.arange(1024), (6, 1)))


def test_the_sobol_points_are_those_of_scipy():
    theirs = stats.qmc.Sobol(40, scramble=False).random_base2(12).T * 2**32
    first, later = random._reversed_sobol(40, 2**11)
    ours = random._reverse_bits(np.hstack([first, first ^ later[:, :1]]))
    assert set(map(tuple, ours.T)) == set(map(tuple, theirs.T))


def test_a_seed_is_a_whole_number_or_a_key():
    for seed in (np.int64(5), jax.random.key(5), jax.random.PRNGKey(5)):
        np.testing.assert_array_equal(random.key_from(seed), random.key_from(5))
    for seed in (-1, 1.5, "5", True):
        with pytest.raises(InputError, match="seed must be"):
            random.key_from(seed)
