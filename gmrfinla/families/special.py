"""Special functions in JAX, in forms whose derivatives keep their digits."""

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

_STIRLING_FROM = 1e3


def log_rising_ratio(size: jax.Array, count: jax.Array) -> jax.Array:
    """log(Γ(size + count) / (Γ(size) size^count)), which tends to zero as the size grows.

    There the two log-gammas cancel, so their difference comes from Stirling's series.
    """
    small, large = jnp.minimum(size, 2 * _STIRLING_FROM), jnp.maximum(size, _STIRLING_FROM / 2)
    direct = gammaln(small + count) - gammaln(small) - count * jnp.log(small)
    total = large + count
    series = (total - 0.5) * jnp.log1p(count / large) - count + (1 / total - 1 / large) / 12
    return jnp.where(size < _STIRLING_FROM, direct, series - (total**-3 - large**-3) / 360)
