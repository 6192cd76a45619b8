"""Timelines in model files."""

import json

import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel import examples

SLAB = examples.path("ageing-slab").read_text()
FREQUENT = {"m_R.mean": 2.6, "proof_load": 1.2, "ratios": "[1.2, 1.15]", "loss.mean": 0.004}


def viaduct_by_brute_force(count):
    """Bridges that stand at the start of each year, and those that fail in it, in plain NumPy."""
    rng = np.random.default_rng(1)

    def lognormal(mean, cov, z):
        spread = np.sqrt(np.log1p(cov**2))
        return mean * np.exp(spread * z - spread**2 / 2)

    def normal_rho(rho, cov):
        return np.log1p(rho * cov**2) / np.log1p(cov**2)

    z = rng.normal(size=(15, count))
    new = lognormal(lognormal(2.6, 0.2, z[0]), 0.05, z[1:5])
    shared, paired = normal_rho(0.6, 0.3), normal_rho(0.7, 0.1)
    loss = lognormal(0.004, 0.3, np.sqrt(shared) * z[5] + np.sqrt(1 - shared) * z[6:10])
    onset, theta_e = lognormal(25, 0.2, z[10]), lognormal(1, 0.1, z[11])
    theta_pl = lognormal(1, 0.1, paired * z[11] + np.sqrt(1 - paired**2) * z[12])
    g, c_0q = 0.7 * (1 + 0.07 * z[13]), lognormal(1, 0.1, z[14])
    ratio = (new * (1 - loss * np.maximum(56 - onset, 0)))[:2] / (theta_e * g + theta_pl * 1.2)
    misfit = np.sum(((ratio - np.array([[1.2], [1.15]])) / 0.1) ** 2, axis=0)
    kept = rng.uniform(size=count) < np.exp(-misfit / 2)
    new, loss, onset, theta_e, g, c_0q, ratio = (
        x[..., kept] for x in (new, loss, onset, theta_e, g, c_0q, ratio)
    )
    standing, counts = np.ones(kept.sum(), bool), []
    for t in range(1, 67):
        mean = 0.83 + 0.003 * t
        scale = 0.04 * mean * np.sqrt(6) / np.pi
        traffic = rng.gumbel(mean - np.euler_gamma * scale, scale, len(standing))
        weakest = (new * (1 - loss * np.maximum(t - onset, 0))).min(axis=0)
        fails = weakest <= theta_e * (g + c_0q * traffic)
        fails |= (t == 56) & (ratio <= 1).any(axis=0)
        counts.append((standing.sum(), (standing & fails).sum()))
        standing &= ~fails
    return np.array(counts).T


def test_the_ageing_viaduct_agrees_with_a_brute_force_simulation(jaxrel):
    settings = [f"--set={name}={value}" for name, value in FREQUENT.items()]
    settings.append("--set=timeline.last_year=2036")
    outcome = jaxrel("run", "--example", "ageing-viaduct", "--json", "--cov", "0.02", *settings)
    result = json.loads(outcome.stdout)
    standing, failing = viaduct_by_brute_force(1_500_000)
    pf, cov, cumulative, cumulative_cov = (
        np.array([year[key] for year in result["years"]])
        for key in ("pf", "cov", "cumulative_pf", "cumulative_cov")
    )
    common = failing > 50
    assert common[50:].all()
    scores = np.log(pf * standing / np.maximum(failing, 1)) / np.sqrt(cov**2 + 1 / (failing + 1))
    assert abs(scores[common]).max() < 4.5
    total = failing.sum()
    error = np.hypot(cumulative_cov[-1], total**-0.5)
    assert abs(np.log(cumulative[-1] * standing[0] / total)) < 4 * error
    assert result["beta"] == pytest.approx(stats.norm.isf(pf[56:].max()))
    assert result["first_year_below"] == 2027


def test_a_timeline_may_be_cut_short_and_its_table_and_report_show_the_test(jaxrel, tmp_path):
    options = ["--set", "timeline.last_year=2025", "--cov", "0.05", "--report", tmp_path / "r.html"]
    outcome = jaxrel("run", "--example", "ageing-slab", *options)
    assert "2025, the lowest from 2021 to 2025" in outcome.stdout
    row = next(line.split() for line in outcome.stdout.splitlines() if line.startswith("2020"))
    assert float(row[1]) == pytest.approx(2.62, abs=0.1)
    assert "test," in row
    assert "Year by year" in (tmp_path / "r.html").read_text()


def test_a_sweep_compares_schedules(jaxrel, write, tmp_path):
    text = """
[constants]
load = 7
when = 3
[variables]
R = { dist = "normal", mean = 8, std = 1 }
Q = { dist = "normal", mean = 6, std = 1 }
[limit_states]
g = "R - Q - 0.3 * t"
[timeline]
first_year = 1
last_year = 8
annual = ["Q"]
[[timeline.tests]]
year = "when"
survived = "R - load"
"""
    options = ["--vary", "when=2:4:2", "--cov", "0.02", "--out", tmp_path / "out.csv"]
    assert jaxrel("sweep", write(text), *options).exit_code == 0
    rows = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True, encoding="utf-8-sig")
    assert list(rows["lowest_year"]) == [8, 8]
    r = np.linspace(0, 16, 16_000)
    stood = stats.norm.pdf(r, 8) * stats.norm.cdf(r - 0.3 * np.c_[1:4], 6).cumprod(axis=0)[::2]
    np.testing.assert_allclose(rows["test_pf"], stood @ (r < 7) / stood.sum(axis=1), rtol=0.15)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("year = 2030", "year = 2050", "timeline.tests[1].year: the year is 2050, outside"),
        ('["Q"]', '["Qq"]', "timeline.annual: unknown variable 'Qq'. Did you mean 'Q'?"),
        ("last_year = 2040", "", "'last_year' is missing. Add it, as in last_year = 2040"),
        ("last_year = 2040", "last_year = 1e12", "timeline.last_year"),
        ("year = 2020", "yaer = 2020", "Did you mean 'year'?"),
        ("[constants]", "[constants]\nt = 3", "t is the year"),
        ('"reserve - theta_E * first_load * load"', '"[R, R][t]"', "interp(t, years, values)"),
        (SLAB[SLAB.index("[timeline]") :], "", "t is the year of a [timeline]"),
        ("[analysis]", '[[evidence]]\nsurvived = "R - Q"\n[analysis]', "'Q', which changes"),
    ],
    ids=range(9),
)
def test_a_faulty_timeline_ends_in_exit_2(jaxrel, write, old, new, words):
    outcome = jaxrel("run", write(SLAB.replace(old, new)))
    assert outcome.exit_code == 2
    assert words in outcome.stderr


@pytest.mark.parametrize(
    "analyse",
    [
        lambda problem: problem.monitor(load="first_load"),
        lambda problem: problem.plan(),
        lambda problem: problem.what_to_measure(),
        lambda problem: problem.reassess("R", {"cores": jr.Normal(mean=4000, std=90)}),
        lambda problem: problem.factors(method="form"),
    ],
    ids=["monitor", "plan", "what_to_measure", "reassess", "factors"],
)
def test_an_analysis_of_one_period_refuses_a_timeline(write, analyse):
    text = SLAB.replace("mean = 4100", 'role = "resistance", mean = 4100')
    problem = jr.load(write(text + '[plan]\nspans = 10\nsections = "M@5"\ncapacity = "R"'))
    with pytest.raises(jr.InputError, match=r"line \d+, timeline: .* cannot follow the years"):
        analyse(problem)


def test_a_budget_cannot_follow_the_years(write):
    with pytest.raises(jr.InputError, match="measurands: a budget is for one moment"):
        jr.load(write(SLAB + '[measurands]\nleft = "reserve"')).budget()
