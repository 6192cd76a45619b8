import jax
import numpy as np
import pytest
from scipy import integrate, optimize

from jaxrel.bridges.sections import bending_moment, section_strain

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
