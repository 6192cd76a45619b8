import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.probability.fitting import predictive

RESULTS = np.array([52.0, 61.5, 57.0, 49.5, 64.0])


@pytest.mark.parametrize(("count", "known", "unknown"), [(3, 1.89, 3.37), (5, 1.80, 2.33)])
def test_the_5_percent_fractile_has_the_factors_of_en_1990_annex_d(count, known, unknown):
    sample = RESULTS[:count]
    mean, std = sample.mean(), sample.std(ddof=1)
    assert (mean - predictive(sample).quantile(0.05)) / std == pytest.approx(unknown, abs=0.01)
    for scatter in ({"known_std": 0.1 * mean}, {"known_cov": 0.1}):
        fractile = predictive(sample, **scatter).quantile(0.05)
        assert (mean - fractile) / (0.1 * mean) == pytest.approx(known, abs=0.01)


def test_a_lognormal_population_is_predicted_in_its_logarithms():
    logs, p = np.log(RESULTS), np.array([0.001, 0.5, 0.9])
    unknown = stats.t(4, logs.mean(), logs.std(ddof=1) * 1.2**0.5)
    known = stats.norm(logs.mean(), np.sqrt(np.log(1.04) * 1.2))
    assert predictive(RESULTS, "lognormal").quantile(p) == pytest.approx(np.exp(unknown.ppf(p)))
    found = predictive(RESULTS, "lognormal", known_cov=0.2)
    assert found.quantile(p) == pytest.approx(np.exp(known.ppf(p)))


def test_one_result_is_enough_with_a_known_scatter():
    assert predictive([30], known_std=2).std == pytest.approx(2 * 2**0.5)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([30], {}, "One result"),
        ([0.1, 0.1, 0.1], {}, "All 3 results are equal"),
        ([], {}, "list of numbers"),
        ([1, np.nan], {}, "Result 2 is nan"),
        ([1, 0], {"dist": "lognormal"}, "Result 2 is 0"),
        ([1, 2], {"dist": "lognormal", "known_std": 1}, "known CoV"),
        ([1, 2], {"known_std": 1, "known_cov": 0.1}, "Keep one"),
        ([1, 2], {"dist": "lognorm"}, "Did you mean 'lognormal'"),
    ],
)
def test_bad_input_is_named(values, options, message):
    with pytest.raises(jr.InputError, match=message):
        predictive(values, **options)
