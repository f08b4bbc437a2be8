"""Special functions in JAX, in forms whose derivatives keep their digits."""

import jax
import jax.numpy as jnp
import numpy as np

_STIRLING_FROM = 1e3
_STIRLING_SERIES = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


def log_gamma(x: jax.Array) -> jax.Array:
    """log Γ(x) for 0 < x < 10³⁰, by ten steps of its recurrence and Stirling's series.

    JAX's own has polygamma functions for derivatives, which take several times as long to compile and to run.
    """
    shifted, pair = x + 10, x * (x + 9)
    product = pair * (pair + 8) * (pair + 14) * (pair + 18) * (pair + 20)  # x (x + 1) ... (x + 9)
    series = jnp.polyval(jnp.array(_STIRLING_SERIES), shifted**-2, unroll=len(_STIRLING_SERIES)) / shifted
    return (shifted - 0.5) * jnp.log(shifted) - shifted + np.log(2 * np.pi) / 2 + series - jnp.log(product)


def log_complement(log_probability: jax.Array) -> jax.Array:
    """log(1 − p) from log p."""
    return jnp.log(-jnp.expm1(log_probability))


def log_rising_ratio(size: jax.Array, count: jax.Array) -> jax.Array:
    """log(Γ(size + count) / (Γ(size) size^count)), which tends to zero as the size grows.

    There the two log-gammas cancel, so their difference comes from Stirling's series.
    """
    small, large = jnp.minimum(size, 2 * _STIRLING_FROM), jnp.maximum(size, _STIRLING_FROM / 2)
    direct = log_gamma(small + count) - log_gamma(small) - count * jnp.log(small)
    total = large + count
    series = (total - 0.5) * jnp.log1p(count / large) - count + (1 / total - 1 / large) / 12
    return jnp.where(size < _STIRLING_FROM, direct, series - (total**-3 - large**-3) / 360)
