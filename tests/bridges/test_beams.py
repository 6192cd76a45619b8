import jax
import numpy as np
import pycba
import pytest

from jaxrel.bridges.beams import Beam, InfluenceLine
from jaxrel.bridges.influence import adverse_part
from jaxrel.bridges.vehicles import FOOT, KIP, Vehicle, envelope
from jaxrel.errors import InputError


def random_beam(seed):
    rng = np.random.default_rng(seed)
    count = 1 + seed % 4
    return Beam(rng.integers(6, 30, count), rng.uniform(1, 5, count)), rng


def peer(beam):
    return pycba.BeamAnalysis(list(beam.spans), list(beam.stiffness), [-1, 0] * len(beam.supports))


def stations(analysis, rng):
    """Indices of some of PyCBA's own sections that are not at a support."""
    x = analysis.beam_results.results.x
    supports = np.cumsum([0, *analysis.beam.mbr_lengths])
    return x, rng.choice(np.flatnonzero(abs(x[:, None] - supports).min(axis=1) > 0.01), 6)


@pytest.mark.parametrize("seed", range(8))
def test_influence_lines_agree_with_pycba(seed):
    beam, rng = random_beam(seed)
    for place in rng.uniform(0, beam.length, 6):
        span = np.searchsorted(beam.supports, place)
        analysis = peer(beam)
        analysis.add_pl(int(span), 1.0, place - beam.supports[span - 1])
        analysis.analyze()
        found, (x, chosen) = analysis.beam_results, stations(analysis, rng)
        for kind in "MV":
            ours = [beam.influence(f"{kind}@{at}")(place) for at in x[chosen]]
            assert ours == pytest.approx(getattr(found.results, kind)[chosen], abs=1e-9)
        ours = [beam.influence(f"R@{at}")(place) for at in beam.supports]
        assert ours == pytest.approx(found.R, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_envelopes_top_pycbas_stepped_ones_by_no_more_than_a_step(seed):
    beam, rng = random_beam(seed)
    loads, spacings, step = rng.uniform(40, 150, 3), rng.uniform(1, 6, 2), 0.2
    runs = []
    for way in (1, -1):
        analysis = peer(beam)
        vehicle = pycba.Vehicle(spacings[::way], loads[::way])
        runs.append(pycba.BridgeAnalysis(analysis, vehicle).run_vehicle(step))
    x, chosen = stations(analysis, rng)
    for kind, slope in (("M", 0.5), ("V", 1.5 / min(beam.spans))):
        for index in chosen:
            ours = envelope(beam.influence(f"{kind}@{x[index]}"), Vehicle(loads, spacings))
            largest = max(getattr(run, f"{kind}max")[index] for run in runs)
            smallest = min(getattr(run, f"{kind}min")[index] for run in runs)
            for excess in (ours.largest - largest, smallest - ours.smallest):
                assert -1e-6 < excess < slope * step * loads.sum()


def stepped(ordinates, loads, offsets):
    """The largest effect on a grid, in both directions. Offsets are in steps."""
    train = np.zeros(offsets[-1] + 1)
    train[offsets] = loads
    return max(np.convolve(ordinates, way).max() for way in (train, train[::-1]))


@pytest.mark.parametrize(
    ("feet", "effect", "sense"),
    [
        ([25, 25], "M@25", -1),
        ([20, 32, 24], "M@8", 1),
        ([18, 18], "R@18", 1),
        ([90, 90], "M@90", -1),
    ],
)
def test_aashto_models_match_a_search_over_every_spacing(feet, effect, sense):
    line = Beam(np.array(feet) * FOOT).influence(f"{effect[:2]}{float(effect[2:]) * FOOT}")
    y = sense * line(np.arange(10 * sum(feet) + 1) * FOOT / 10)
    adverse, axles = np.maximum(y, 0), np.array([8, 32, 32]) * KIP

    def truck(y):
        return max(stepped(y, axles, [0, 140, 140 + gap]) for gap in range(140, 301, 2))

    lane = 0.64 * KIP * adverse.sum() / 10
    hl93 = lane + 1.33 * max(truck(adverse), stepped(adverse, 25 * KIP, [0, 40]))
    if effect != "M@8":
        pairs = ([0, 140, 280, 280 + gap, 420 + gap, 560 + gap] for gap in range(500, 1200, 4))
        two = max(stepped(adverse, np.tile(axles, 2), pair) for pair in pairs)
        hl93 = max(hl93, 0.9 * (lane + 1.33 * two))
    side = 0 if sense > 0 else 1
    assert sense * envelope(line, "HS20-truck")[side] == pytest.approx(truck(y), rel=1e-4)
    assert sense * envelope(line, "hl93", impact=0.33)[side] == pytest.approx(hl93, rel=1e-4)


def test_hs20_gives_the_tabulated_moment_and_turns_to_the_lane_load_on_long_spans():
    # The largest moment is 28 inches off the middle.
    line = Beam(60 * FOOT).influence(f"M@{(30 - 7 / 3) * FOOT}")
    assert envelope(line, "HS20").largest / (KIP * FOOT) == pytest.approx(807, abs=0.5)
    line = Beam(200 * FOOT).influence(f"M@{100 * FOOT}")
    assert envelope(line, "HS20").largest / (KIP * FOOT) == pytest.approx(0.64 * 5000 + 18 * 50)
    line = Beam([200 * FOOT] * 2).influence(f"M@{200 * FOOT}")
    expected = 0.64 * 5000 + 2 * 18 * 200 / (6 * 3**0.5)
    assert envelope(line, "HS20").smallest / (KIP * FOOT) == pytest.approx(-expected)


@pytest.mark.parametrize(
    ("effect", "expected"), [("M@10", -906), ("V@8.5", -647), ("M@4", 1338), ("V@1.5", 526)]
)
def test_lm1_on_two_spans(effect, expected):
    found = envelope(Beam([10, 10]).influence(effect), "LM1")
    assert found.governing == pytest.approx(expected, abs=0.5)


def test_an_adverse_part_may_end_within_a_span():
    line = Beam([10, 10]).influence("M@9")
    y = line(np.linspace(0, 20, 200_001))
    assert adverse_part(line, 1).area == pytest.approx(np.maximum(y, 0).sum() * 1e-4, rel=1e-6)
    assert line.area == pytest.approx(3.75 * 9 - 81 / 2)


def test_shear_at_a_support_takes_the_worse_side():
    line = Beam([10, 20]).influence("V@10")
    left, right = (envelope(side, "LM1") for side in line.sides)
    assert envelope(line, "LM1") == (right.largest, left.smallest)
    assert envelope(line, "LM1").governing == right.largest
    assert [Beam(10).influence(f"V@{x}")(x) for x in (0, 10)] == pytest.approx([1, -1])


def test_a_line_is_zero_off_the_bridge_and_has_a_slope():
    line = Beam(10).influence("M@4")
    slopes = jax.jit(jax.vmap(jax.grad(line)))(np.array([-1.0, 2, 7, 11]))
    assert np.asarray(slopes) == pytest.approx([0, 0.6, -0.4, 0])
    assert line([-np.inf, -1, 4, 11]) == pytest.approx([0, 0, 2.4, 0])


def test_a_table_with_a_jump_is_the_line_that_it_lists():
    table = InfluenceLine.from_table([10, 3, 3, 0], [0, 0.7, -0.3, 0])
    assert [table(3, "left"), table(3)] == pytest.approx([-0.3, 0.7])
    assert envelope(table, "LM1").largest == pytest.approx(300 * (0.7 + 0.58) + 27 * 0.7 * 3.5)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Beam([10, -1]), "positive"),
        (lambda: Beam([10, 10, 10], [1, 2]), "one for each span"),
        (lambda: Beam(10).influence("M@11"), "off the bridge"),
        (lambda: Beam(10).influence("R@4"), "not at a support"),
        (lambda: Beam(10).influence("M@4,5"), "decimal point"),
        (lambda: Vehicle([1, 2], [1, 2]), "one spacing fewer"),
        (lambda: envelope(Beam(10).influence("M@4"), "LM2"), "Did you mean 'LM1'"),
        (lambda: InfluenceLine.from_table([0, 5, 4, 9], [0, 1, 1, 0]), "turns back"),
    ],
)
def test_bad_input_is_refused(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()
