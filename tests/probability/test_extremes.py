import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxrel as jr
from jaxrel.probability.extremes import fit_maxima
from jaxrel.probability.maxima_correlation import (
    decayed_correlation,
    pearson_correlation,
    score_correlation,
)


def maxima(count, xi=0.0, seed=0):
    return stats.genextreme(-xi, 900, 40).rvs(count, np.random.default_rng(seed))


def closely(function, start, args=(), disp=0):
    return optimize.fmin(function, start, args, xtol=1e-9, ftol=1e-11, maxfun=9000, disp=disp)


def test_the_gumbel_fit_is_that_of_scipy_with_the_textbook_errors():
    data = maxima(5000)
    fit = fit_maxima(data, "gumbel")
    assert (fit.loc, fit.scale) == pytest.approx(stats.gumbel_r.fit(data), rel=1e-9)
    expected = np.sqrt([1.1087, 0.6079]) * fit.scale / np.sqrt(5000)
    assert list(fit.errors.values()) == pytest.approx(expected, rel=0.02)
    assert np.diff(fit.interval(np.exp(-1))) == pytest.approx(2 * 1.96 * expected[0], rel=0.02)


def test_the_tail_fit_is_scipys_fit_to_censored_data_and_ignores_the_body():
    data = np.sort(maxima(52))
    censored = stats.CensoredData(uncensored=data[39:], left=[data[38]] * 39)
    expected = stats.gumbel_r.fit(censored, loc=900, scale=40, optimizer=closely)
    fit = fit_maxima(np.append(data[:38] / 2, data[38:]))
    assert (fit.loc, fit.scale) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("xi", [-0.25, 0.0, 0.2])
def test_the_gev_fit_is_that_of_scipy(xi):
    data = maxima(200, xi)
    c, loc, scale = stats.genextreme.fit(data, -xi, loc=900, scale=40, optimizer=closely)
    fit = fit_maxima(data, "gev")
    assert (fit.loc, fit.scale, fit.xi) == pytest.approx((loc, scale, -c), abs=1e-4)


@pytest.mark.parametrize(("method", "xi"), [("tail", 0), ("gumbel", 0), ("gev", 0.1)])
def test_known_parameters_are_recovered_in_any_unit(method, xi):
    fit = fit_maxima(1e-9 * maxima(3000, xi), method)
    truth = {"loc": 900e-9, "scale": 40e-9, "xi": xi}
    assert all(abs(x - truth[k]) < 4 * fit.errors[k] for k, x in fit.parameters().items())


@pytest.mark.parametrize(("method", "count"), [("tail", 20), ("gumbel", 10)])
def test_the_interval_covers_95_percent_even_with_few_maxima(method, count):
    truth = stats.gumbel_r(900, 40).ppf(0.999 ** (1 / 52))
    ends = np.array(
        [fit_maxima(maxima(count, seed=seed), method).interval(0.999, 52) for seed in range(500)]
    )
    for missed in (truth < ends[:, 0], truth > ends[:, 1]):
        assert abs(missed.mean() - 0.025) < 3 * np.sqrt(0.025 * 0.975 * (1 / 500 + 1 / 4000))


@pytest.mark.parametrize("p", [0.3, 0.999])
def test_the_likelihood_falls_by_1_92_at_the_ends_of_a_gev_interval(p):
    data = maxima(100, 0.05)
    fit = fit_maxima(data, "gev")
    best = stats.genextreme.nnlf((-fit.xi, fit.loc, fit.scale), data)
    for end in fit.interval(p):

        def deviance(x, end=end):
            loc = end - x[1] * (1 - (-np.log(p)) ** x[0]) / x[0]
            return stats.genextreme.nnlf((x[0], loc, x[1]), data)

        found = optimize.fmin(deviance, [-fit.xi - 1e-3, fit.scale], disp=0)
        assert deviance(found) - best == pytest.approx(1.92, abs=0.01)


@pytest.mark.parametrize("method", ["gumbel", "gev"])
def test_a_year_is_the_largest_of_52_weeks(method):
    fit = fit_maxima(maxima(60, 0.1), method)
    week, year = stats.genextreme(-fit.xi, fit.loc, fit.scale), fit.distribution(52)
    assert year.cdf(1200.0) == pytest.approx(week.cdf(1200) ** 52)
    assert fit.quantile(0.999, 52) == pytest.approx(week.ppf(0.999 ** (1 / 52)))


def test_data_without_a_fit_are_refused():
    with pytest.raises(jr.InputError, match="needs 20 maxima"):
        fit_maxima(maxima(19))
    with pytest.raises(jr.InputError, match="all equal"):
        fit_maxima(np.minimum(maxima(40), 900))
    with pytest.raises(jr.ReliabilityError, match="no regular maximum"):
        fit_maxima(np.minimum(maxima(40), 920), "gev")


def test_the_correlation_decays_as_in_figure_6_5():
    found = decayed_correlation([0, 0.5, 0.8, 0.9, 0.95, 1], 52)
    assert found == pytest.approx([0, 0.154, 0.478, 0.678, 0.813, 1], abs=0.005)
    assert decayed_correlation([-0.9, 0.99], 1 + 1e-6) == pytest.approx([-0.9, 0.99], abs=1e-4)


@pytest.mark.parametrize("rho", [-0.6, 0.7])
def test_the_decay_is_that_of_sampled_maxima(rho):
    pairs = np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], (10**5, 7))
    tops = pairs.max(axis=1)
    sampled = np.corrcoef(special.ndtri(special.ndtr(tops) ** 7).T)[0, 1]
    assert decayed_correlation(rho, 7) == pytest.approx(sampled, abs=4 / np.sqrt(10**5))
    assert score_correlation(np.exp(tops))[0, 1] == pytest.approx(sampled, abs=1e-3)


def test_the_pearson_correlation_is_that_of_the_physical_variables():
    fits = [fit_maxima(maxima(500), "gumbel"), fit_maxima(maxima(500, -0.2), "gev")]
    scores = np.array([[1, -0.8], [-0.8, 1]])
    chances = special.ndtr(np.random.default_rng(0).multivariate_normal([0, 0], scores, 10**5))
    values = [stats.genextreme.ppf(p, -fit.xi) for p, fit in zip(chances.T, fits, strict=True)]
    assert pearson_correlation(scores, fits) == pytest.approx(np.corrcoef(values), abs=0.005)
