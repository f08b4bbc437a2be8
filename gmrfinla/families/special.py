"""Special functions in JAX, in forms whose derivatives keep their digits.

Fits differentiate three times. Left to JAX, the log-gamma functions then take seconds to compile, so here each
derivative is a formula of its own.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp

_STIRLING_FROM = 1e3
_STIRLING_SERIES = {1: 1 / 12, 3: -1 / 360, 5: 1 / 1260, 7: -1 / 1680, 9: 1 / 1188, 11: -691 / 360360}
_STEPS = 10


def log_complement(log_probability: jax.Array) -> jax.Array:
    """log(1 − p) from log p."""
    return jnp.log(-jnp.expm1(log_probability))


def _falling(power: int, order: int) -> int:
    """The factor that `order` differentiations put before x^power."""
    return math.prod(range(power, power - order, -1))


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _polygamma(x: jax.Array, order: int) -> jax.Array:
    """That derivative of log Γ(x), by ten steps of the recurrence and Stirling's series."""
    shifted = x + _STEPS
    inverse, series = 1 / shifted, jnp.zeros_like(x)
    for power, coefficient in reversed(_STIRLING_SERIES.items()):
        series = series * inverse**2 + coefficient * _falling(-power, order)
    series *= inverse ** (order + 1)
    if order == 0:
        pair = x * (x + 9)
        product = pair * (pair + 8) * (pair + 14) * (pair + 18) * (pair + 20)  # x (x + 1) ... (x + 9)
        return (shifted - 0.5) * jnp.log(shifted) - shifted + math.log(math.tau) / 2 + series - jnp.log(product)
    leading = jnp.log(shifted) if order == 1 else _falling(-1, order - 2) * inverse ** (order - 1)
    steps = sum((x + step) ** -order for step in range(_STEPS))
    return leading + series - _falling(-1, order - 1) * (inverse**order / 2 + steps)


@_polygamma.defjvp
def _polygamma_slope(order: int, point: tuple[jax.Array], change: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    return _polygamma(point[0], order), _polygamma(point[0], order + 1) * change[0]


def log_gamma(x: jax.Array) -> jax.Array:
    """log Γ(x), for 0 < x < 10³⁰."""
    return _polygamma(x, 0)


def log_rising_ratio(size: jax.Array, count: jax.Array) -> jax.Array:
    """log(Γ(size + count) / (Γ(size) size^count)), which tends to zero as the size grows.

    There the two log-gammas cancel, so their difference comes from Stirling's series.
    """
    small, large = jnp.minimum(size, 2 * _STIRLING_FROM), jnp.maximum(size, _STIRLING_FROM / 2)
    direct = log_gamma(small + count) - log_gamma(small) - count * jnp.log(small)
    total = large + count
    series = (total - 0.5) * jnp.log1p(count / large) - count + (1 / total - 1 / large) / 12
    return jnp.where(size < _STIRLING_FROM, direct, series - (total**-3 - large**-3) / 360)
