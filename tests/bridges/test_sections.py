import jax
import numpy as np
import pytest
from scipy import integrate, optimize

from jaxrel.bridges.sections import bending_moment, bending_resistance, section_strain
from jaxrel.errors import InputError

BEAM = {"width": 300.0, "f_c": 40.0, "f_y": 400.0, "E_s": 200_000.0}
E_C = 3320 * 40**0.5 + 6900
moment = jax.jit(
    lambda strain, areas, depths: bending_moment(strain, areas=areas, depths=depths, **BEAM)
)


def test_a_small_strain_gives_the_cracked_elastic_section():
    ratio = 200_000 / E_C * 1500 / (300 * 500)
    zone = 500 * (np.sqrt(ratio**2 + 2 * ratio) - ratio)
    stiffness = 1500 * 200_000 * (500 - zone / 3)
    assert moment(1e-5, [1500], [500]) == pytest.approx(1e-5 * stiffness, rel=1e-5)
    assert jax.grad(moment)(1e-5, [1500], [500]) == pytest.approx(stiffness, rel=1e-5)
    assert moment(0.0, [1500], [500]) == 0


@pytest.mark.parametrize("strain", [0.0015, 0.004, 0.008])
def test_layers_past_yield_agree_with_scipy(strain):
    areas, depths, n = np.array([2000, 800, 400]), np.array([500, 440, 40]), 0.8 + 40 / 17

    def resultants(zone):
        curvature = strain / (500 - zone)

        def stress(depth):
            x = curvature * (zone - depth) / (40 / E_C * n / (n - 1))
            return 40 * n * x / (n - 1 + x ** (n * (0.67 + 40 / 62 if x > 1 else 1)))

        steel = areas * np.clip(200_000 * curvature * (depths - zone), -400, 400)
        force, turn = (
            300 * integrate.quad(lambda y, k=k: stress(y) * y**k, 0, zone)[0] for k in (0, 1)
        )
        return steel.sum() - force, steel @ depths - turn

    zone = optimize.brentq(lambda zone: resultants(zone)[0], 1, 500 * 0.0035 / (0.0035 + strain))
    assert moment(strain, areas, depths) == pytest.approx(resultants(zone)[1], rel=1e-4)


def test_there_is_no_moment_once_the_concrete_has_crushed():
    assert np.isnan(moment(0.05, [3000], [500]))
    assert np.isnan(moment(-0.001, [3000], [500]))


def test_the_section_strain_inverts_equation_18():
    measured = (0.75 + 0.41 * 0.8**4.1) * 0.8 * 1417e-6
    assert section_strain(measured, 1417e-6, 0.75, 0.41, 4.1) == pytest.approx(0.8 * 1417e-6)


def test_de_beeks_permanent_load_gives_the_published_strain():
    """De Vries (2026), appendix D, 5.4.1: 747 kNm at 154 microstrain."""
    deck = {"width": 9400, "f_c": 57.5, "f_y": 290.5, "E_s": 205_000}
    strain = section_strain(154e-6, 1417e-6, 0.75, 0.41, 4.1)
    areas = 9.4 * np.array([3506, 1753, 1753])
    found = bending_moment(strain, areas=areas, depths=[427.5, 377.5, 42.5], **deck)
    assert found == pytest.approx(747e6, rel=0.05)


TEE = {"width": 300.0, "depth": 600.0, "flange_width": 900.0, "flange_thickness": 100.0}


def test_a_rectangle_has_the_textbook_resistance_and_its_slope():
    resistance = lambda f_y: bending_resistance(width=300, depth=500, area=1500, f_c=20, f_y=f_y)
    block = 1500 * 435 / (300 * 20)
    assert resistance(435) == pytest.approx(1500 * 435 * (500 - block / 2))
    assert jax.grad(resistance)(435.0) == pytest.approx(1500 * (500 - block))


@pytest.mark.parametrize(
    ("area", "thickness"), [(2000, 100), (6000, 100), (12_000, 100), (30_000, 500)]
)
def test_a_tee_agrees_with_scipy_in_flange_or_web_and_yielding_or_not(area, thickness):
    def concrete(zone, power):
        force = lambda y: 20 * (900 if y < thickness else 300) * (600 - y) ** power
        return integrate.quad(force, 0, 0.8 * zone, points=[min(thickness, 0.8 * zone)])[0]

    steel = lambda zone: area * min(435, 200_000 * 0.0035 * (600 - zone) / zone)
    zone = optimize.brentq(lambda zone: steel(zone) - concrete(zone, 0), 1, 600)
    section = TEE | {"flange_thickness": thickness}
    assert bending_resistance(**section, area=area, f_c=20, f_y=435) == pytest.approx(
        concrete(zone, 1)
    )


def test_an_impossible_section_has_no_resistance():
    assert np.isnan(bending_resistance(**TEE, area=2000, f_c=[-1, 20], f_y=[435, 0])).all()
    assert np.isnan(bending_resistance(**TEE | {"flange_width": 200}, area=9, f_c=20, f_y=435))
    with pytest.raises(InputError, match="Give both"):
        bending_resistance(width=300, depth=500, area=1500, f_c=20, f_y=435, flange_width=900)
