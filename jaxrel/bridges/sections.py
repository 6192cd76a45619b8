"""The moment in a reinforced concrete section at a given strain in its steel.

The model is that of de Vries (2026), appendix D, 5.4.1. Units are mm, MPa and Nmm.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.errors import InputError
from jaxrel.probability.arrays import Array

__all__ = ["bending_moment", "section_strain"]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_CRUSHING_STRAIN = 0.0035
_HALVINGS = 40


def bending_moment(
    strain: Array,
    *,
    width: Array,
    areas: Sequence[Array],
    depths: Sequence[Array],
    f_c: Array,
    f_y: Array,
    E_s: Array,
) -> Array:
    """The sagging moment, in Nmm, of a cracked rectangular section with no axial force.

    Sections stay plane, the steel is elastic and perfectly plastic, and the concrete follows
    Thorenfeldt's curve and takes no tension. It works under ``jit``, ``vmap`` and ``grad``.

    Parameters
    ----------
    strain
        In the deepest layer of steel, positive in tension: 0.001, not 1000 microstrain.
    width
        In mm.
    areas, depths
        For each layer of steel: its area in mm², and its depth below the top in mm.
    f_c, f_y, E_s
        The concrete's cylinder strength, and the steel's yield stress and modulus, in MPa.

    Returns
    -------
    Array
        NaN if the strain is negative, or if the concrete crushes first, at a strain of 0.0035.
    """
    steel, levels = jnp.asarray(areas, float), jnp.asarray(depths, float)
    if steel.ndim != 1 or steel.shape != levels.shape or jnp.ndim(strain):
        raise InputError("bending_moment takes one strain, and one depth for each area of steel.")
    deepest = levels.max()

    def forces(top: Array) -> tuple[Array, Array]:
        """Tension is positive. The forces and their depths, for this shortening at the top."""
        curvature = (top + strain) / deepest
        zone, share = top / curvature, (1 + _NODES) / 2
        concrete = -width * zone * _WEIGHTS / 2 * _thorenfeldt(top * share, f_c)
        bars = steel * jnp.clip(E_s * (curvature * levels - top), -f_y, f_y)
        return jnp.concatenate([concrete, bars]), jnp.concatenate([zone * (1 - share), levels])

    def compression(top: Array) -> Array:
        return -forces(top)[0].sum()

    force, depth = forces(_root(compression, _CRUSHING_STRAIN))
    stands = (strain > 0) & (compression(_CRUSHING_STRAIN) >= 0)
    return jnp.where(strain == 0, 0.0, jnp.where(stands, force @ depth, jnp.nan))


def section_strain(
    measured: Array, yield_strain: Array, c_1: Array, c_2: Array, c_3: Array
) -> Array:
    """The strain ``e`` for `bending_moment` that goes with a strain measured on a real deck.

    It solves ``measured = (c_1 + c_2 * (e / yield_strain)**c_3) * e`` (equation 18). ``c_1``
    corrects the stiffness, and ``c_2`` and ``c_3`` are the size and the shape of its gradual
    loss under an eccentric load. All three are fitted to a test, and none is negative.
    """

    def excess(strain: Array) -> Array:
        return (c_1 + c_2 * (strain / yield_strain) ** c_3) * strain - measured

    return _root(excess, measured / c_1)


def _thorenfeldt(strain: Array, f_c: Array) -> Array:
    """The compressive stress, with the usual constants for a strength in MPa."""
    shape, modulus = 0.8 + f_c / 17, 3320 * jnp.sqrt(f_c) + 6900
    relative = strain / (f_c / modulus * shape / (shape - 1))
    decay = jnp.where(relative > 1, jnp.maximum(0.67 + f_c / 62, 1), 1)
    return f_c * shape * relative / (shape - 1 + relative ** (shape * decay))


def _root(rising: Callable[[Array], Array], upper: Array) -> Array:
    """Bisection from zero, whose result has no derivative, then a Newton step, which has it."""

    def halve(count: Array, low: Array) -> Array:
        middle = low + upper * 0.5 ** (count + 1.0)
        return jax.lax.stop_gradient(jnp.where(rising(middle) < 0, middle, low))

    low = jax.lax.fori_loop(0, _HALVINGS, halve, jnp.zeros(()))
    guess = jax.lax.stop_gradient(low + upper * 0.5 ** (_HALVINGS + 1))
    value, slope = jax.jvp(rising, (guess,), (jnp.ones_like(guess),))
    return guess - value / slope
