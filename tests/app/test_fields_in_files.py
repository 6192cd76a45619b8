import numpy as np
import pytest

import jaxrel as jr
from jaxrel.app import plots
from jaxrel.probability.model import bound_model

FILE = """
[constants]
reach = 2
places = [0, 1, 3]
pairs = [[0, 0], [3, 4]]
[variables]
R = {{ dist = "normal", mean = 3, std = 1, {} }}
[define]
x = "linspace(0, 3, 2)"
[limit_states]
ends = "(R[0] + R[-1]) / 2"
"""
FIELD = 'kernel = "exponential", at = {}, length = {}'


def beta_of_ends(distance):
    return 3 / np.sqrt((1 + np.exp(-distance)) / 2)


@pytest.mark.parametrize(
    ("at", "length", "distance"),
    [
        ("[0, 1, 3]", "2", 1.5),
        ('"places"', '"reach"', 1.5),
        ('"x"', '"reach / 2"', 3),
        ("[[0, 0], [3, 4]]", "2", 2.5),
        ('"pairs"', '[1, "2 * reach"]', np.hypot(3, 1)),
        ('{ x = "x", y = [0, 4] }', "2", 2.5),
    ],
)
def test_the_ways_to_state_points_and_lengths(write, at, length, distance):
    problem = jr.load(write(FILE.format(FIELD.format(at, length))))
    root = bound_model(problem.model).transform(["R"]).active[0].root.basis
    assert root[0] @ root[-1] == pytest.approx(np.exp(-distance))


def test_run_reports_the_field_and_the_derivative_in_its_length(write, run_json):
    path = write(FILE.format(FIELD.format('"places"', "1")))
    found = run_json(path, "--method", "form", "--set", "R.length=2")
    assert found["beta"] == pytest.approx(beta_of_ends(1.5))
    slope = (beta_of_ends(3 / 2.001) - beta_of_ends(3 / 1.999)) / 0.002
    assert found["derivatives"]["R.length"] == pytest.approx(slope, rel=1e-5)
    facts = {"points": 3, "terms": 3, "method": "cholesky", "variance_kept": 1, "alpha": 1}
    assert found["fields"]["R"] == pytest.approx(facts)
    swept = jr.load(path).sweep(vary={"R.length": [1, 3]}, method="form")
    assert swept.beta.values == pytest.approx(beta_of_ends(np.array([3, 1])))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (FIELD.format("[0, 1]", '"reach - 2"'), "R.length.*must be positive"),
        (FIELD.format("[0, 1]", "-1"), "R.length.*must be positive"),
        (FIELD.format('"plaecs"', "1"), "R.at.*places"),
        (FIELD.format("[[0, 1], 2]", "1"), "R.at.*pairs"),
        (FIELD.format('"2 * pairs"', "1"), "only a field's at"),
        (FIELD.format('"linspace(0, 1, 1e9)"', "1"), "from 2 to 20,000"),
        (FIELD.format('{ x = "linspace(0, 1, 9000)", y = "places" }', "1"), "27,000 points"),
        (FIELD.format("[0, 1]", "1") + ", size = 3", "size is 3"),
        (FIELD.format("[0, 1]", "1") + ", measurements = { at = 1, vaule = 2 }", "at and value"),
        ("at = [0, 1], length = 1", "kernel must be given"),
        ("size = 3, rho = [{ entries = [0, 2], rho = 0.5 }]", "entry 1 is in no group"),
    ],
)
def test_a_faulty_field_is_refused_at_its_key(write, keys, words):
    with pytest.raises(jr.InputError, match=words):
        jr.load(write(FILE.format(keys)))


def test_rho_may_be_global_then_local(write):
    groups = "[{ entries = [0, 1], rho = 0.4 }, { entries = [1, 2], rho = 0.5 }]"
    problem = jr.load(write(FILE.format(f"size = 3, rho = {groups}")))
    assert problem.model.variables["R"].rho[0] == pytest.approx([1, 0.4, 0.2])


def test_the_plot_of_a_field_has_its_band(write):
    model = jr.load(write(FILE.format(FIELD.format('"places"', "1")))).model
    (band,) = plots.random_field(model, "R").axes[0].collections
    heights = band.get_paths()[0].vertices[:, 1]
    assert abs(heights - 3) == pytest.approx(1.645, abs=4 * 2.11 / np.sqrt(4096))
    model = jr.load(write(FILE.format(FIELD.format('{ x = "x", y = "places" }', "1")))).model
    assert "Median" in [axes.get_title() for axes in plots.random_field(model, "R").axes]
