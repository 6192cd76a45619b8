"""The sampler that draws each variable from a histogram."""

import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from benchmarks.hard_problems import count, cylinder, tail, turned
from jaxrel.methods.sampling import histograms, random
from jaxrel.methods.sampling.estimate import Points

SIZE = 2**14


@pytest.fixture(scope="module")
def two_regions():
    """Fitted to points at which either the first of ten variables is high or the second is low."""
    generator = np.random.default_rng(0)
    u = generator.normal(size=(10, 4096))
    u[0, ::2] = stats.truncnorm.rvs(9.123, np.inf, size=2048, random_state=generator)
    u[1, 1::2] = stats.truncnorm.rvs(-np.inf, -3, size=2048, random_state=generator)
    return histograms.fit(Points(u, np.full(4096, 1 / 4096)), False)


@pytest.mark.parametrize("sampling", ["random", "lhs", "sobol"])
def test_the_weighted_samples_are_standard_normal(two_regions, sampling):
    u = histograms.draw(two_regions, random.key_from(0), SIZE, sampling)
    weights = np.exp(histograms.log_weight(two_regions, u))
    events = u[0] > 9.123, u[0] > 9.4, u[1] < -3.5, (u[2] > 0.3) & (u[3] < -1.1)
    exact = tail(9.123), tail(9.4), tail(3.5), tail(0.3) * tail(1.1)
    for holds, probability in zip(events, exact, strict=True):
        terms = weights * holds / probability
        assert abs(terms.mean() - 1) < 4 * terms.std() / SIZE**0.5 < 0.5


def test_a_count_given_evidence(agrees):
    known = count(5, 20, 2.5)
    result = jr.reliability(known.model, known.limit_state, jr.survived(lambda x: 2.5 - x[:4]))
    assert "histogram" in result.message
    agrees(result, stats.binom.sf(4, 16, tail(2.5)))


def test_a_shape_follows_axes_that_are_not_the_variables(agrees):
    known = turned(cylinder(48, 24, 1e-9), 48)
    result = jr.reliability(known.model, known.limit_state, cov=0.03)
    assert "fitted mixture" in result.message
    agrees(result, known.pf)
