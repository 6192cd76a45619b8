"""Student's t distribution and its exponential.

If B is a beta variable with both shapes ``dof / 2``, then ``sqrt(dof) sinh(logit(B) / 2)``
is a t variable.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.probability import kinks
from jaxrel.probability.arrays import Scalar, namespace
from jaxrel.probability.distributions.base import Distribution
from jaxrel.probability.distributions.law import Law, u_from_tail, unless_constant
from jaxrel.probability.distributions.parameters import (
    Rule,
    is_reference,
    mean_and_std,
    not_negative,
)
from jaxrel.probability.special import standard_normal
from jaxrel.probability.special.bell import BellQuantile
from jaxrel.probability.special.elementary import log
from jaxrel.probability.special.log_space import both_tails, scaled_exp

# From here on, rounding in the bell outweighs the difference from a normal distribution.
_MAX_DOF = 1e12


class StudentLaw(Law):
    loc: Array
    scale: Array
    quantile: BellQuantile

    @classmethod
    def of(cls, loc: Array, scale: Array, dof: Array) -> "StudentLaw":
        half = kinks.minimum(dof, _MAX_DOF) / 2
        return cls(loc, scale, BellQuantile.of(half, half))

    @property
    def dof(self) -> Array:
        return 2 * self.quantile.bell.a

    def support(self) -> tuple[Scalar, Scalar]:
        return unless_constant(self.scale, self.loc, -jnp.inf, jnp.inf)

    def _angle(self, u: Array) -> Array:
        """``asinh(t / sqrt(dof))``."""
        # The tangent at the centre keeps the relative accuracy there, and the median exact.
        slope = jnp.exp(-standard_normal.LOG_SQRT_2PI - self.quantile.bell.log_peak)
        return jnp.where(jnp.abs(u) < 1e-5, slope * u, self.quantile(u)) / 2

    def _value(self, angle: Array) -> Array:
        # Written out because it is about twice as fast as sinh on a CPU.
        growth, tangent = jnp.exp(jnp.where(angle > 0, angle, -angle)), jnp.tanh(angle)
        sinh = tangent * (growth / (1 + jnp.where(angle > 0, tangent, -tangent)))
        return self.loc + self.scale * jnp.sqrt(self.dof) * sinh

    @jax.jit
    def from_u(self, u: Array) -> Array:
        angle = self._angle(u)
        # An infinite value is given no derivative, which would spread NaN to other variables.
        huge = jnp.abs(angle) > math.log(jnp.finfo(angle.dtype).max)
        value = self._value(jnp.where(huge, 0, angle))
        return jnp.where(huge & (self.scale > 0), jnp.where(u > 0, jnp.inf, -jnp.inf), value)

    def from_tail(self, log_tail: Array, upper: Array) -> Array:
        return self.from_u(u_from_tail(log_tail, upper))

    def _reduced(self, x: Array) -> Array:
        ratio = (x - self.loc) / (self.scale * jnp.sqrt(self.dof))
        # The derivative of asinh squares its argument, which overflows long before it does.
        large = jnp.abs(ratio) > 1e9
        far = jnp.sign(ratio) * (log(jnp.abs(jnp.where(large, ratio, 1))) + math.log(2))
        return 2 * jnp.where(large, far, jnp.arcsinh(jnp.where(large, 0, ratio)))

    def log_pdf(self, x: Array) -> Array:
        bell = self.quantile.bell
        fall = bell.fall(self._reduced(x)) * (1 + 1 / self.dof)
        return bell.log_peak - fall - log(self.scale * jnp.sqrt(self.dof) / 2)

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        y = self._reduced(x)
        return both_tails(self.quantile.bell.log_outer_tail(y), y > 0)

    def moments(self) -> tuple[Array, Array]:
        xp = namespace(self)
        dof = xp.where(self.dof > 2, self.dof, 3)
        return self.loc, self.scale * xp.sqrt(dof / (dof - 2))


class LogTLaw(Law):
    logarithm: StudentLaw

    def support(self) -> tuple[Scalar, Scalar]:
        return unless_constant(self.logarithm.scale, jnp.exp(self.logarithm.loc), 0.0, jnp.inf)

    @jax.jit
    def from_u(self, u: Array) -> Array:
        return scaled_exp(1.0, self.logarithm.from_u(u))

    def from_tail(self, log_tail: Array, upper: Array) -> Array:
        return self.from_u(u_from_tail(log_tail, upper))

    def log_pdf(self, x: Array) -> Array:
        log_x = log(jnp.where(x > 0, x, 1))
        return jnp.where(x > 0, self.logarithm.log_pdf(log_x) - log_x, jnp.inf)

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        return self.logarithm.log_tails(log(x))

    def moments(self) -> tuple[Array, Array]:
        """Those of the constant, the only case that has any."""
        return namespace(self).exp(self.logarithm.loc), 0 * self.logarithm.scale


class StudentT(Distribution):
    """Student's t distribution: ``(x - loc) / scale`` has ``dof`` degrees of freedom.

    Parameters
    ----------
    dof
        The degrees of freedom, not necessarily whole. Moments of this order and up are infinite.
    mean, std, cov
        The mean, with the standard deviation or the CoV. These need ``dof > 2``.
    loc, scale
        Instead: the centre and the scale, ``std * sqrt(1 - 2 / dof)``.
    truncate, size, rho
        See `Distribution`.
    """

    _keywords = ("mean", "std", "cov", "loc", "scale", "dof")
    _forms = (("mean", "std", "dof"), ("mean", "cov", "dof"), ("loc", "scale", "dof"))
    _rules = tuple(
        Rule(
            ("dof", spread),
            lambda dof, _: dof > 2,
            "the standard deviation is infinite up to dof = 2. Give loc and scale instead.",
        )
        for spread in ("std", "cov")
    )

    @staticmethod
    def _native(parameters: dict[str, Array]) -> Law:
        if "loc" in parameters:
            return StudentLaw.of(**parameters)
        (mean, std), dof = mean_and_std(parameters), parameters["dof"]
        return StudentLaw.of(mean, std * ((dof - 2) / dof) ** 0.5, dof)

    def _tail_weights(self) -> tuple[Scalar, Scalar] | None:
        dof = self.parameters["dof"]
        return None if is_reference(dof) else (1 / dof, 1 / dof)


class LogT(Distribution):
    """A positive variable whose natural logarithm has Student's t distribution.

    It predicts a lognormal strength from a few tests. It has no mean unless it is
    truncated above.

    Parameters
    ----------
    dof, log_loc, log_scale
        The degrees of freedom, the centre and the scale of the logarithm.
    truncate, size, rho
        See `Distribution`.
    """

    _keywords = ("dof", "log_loc", "log_scale")
    _forms = (("dof", "log_loc", "log_scale"),)
    _rules = (not_negative("log_scale"),)

    @staticmethod
    def _native(parameters: dict[str, Array]) -> Law:
        loc, scale, dof = (parameters[name] for name in ("log_loc", "log_scale", "dof"))
        return LogTLaw(StudentLaw.of(loc, scale, dof))

    def _tail_weights(self) -> tuple[Scalar, Scalar] | None:
        scale = self.parameters["log_scale"]
        return 0.0, math.inf if is_reference(scale) else 1.0 * (scale > 0)

    def _has_elasticities(self) -> bool:
        return False
