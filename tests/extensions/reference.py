"""Posteriors found without the library."""

import numpy as np
import scipy


def importance_sample(log_density, start, count=40_000):
    """Draws and weights from a wide Student t about the mode. `log_density` takes (draws, parameters)."""
    mode = scipy.optimize.minimize(lambda x: -log_density(x[None])[0], start)
    centre, covariance, rng = mode.x, mode.hess_inv, np.random.default_rng(0)
    for _ in range(3):
        proposal = scipy.stats.multivariate_t(centre, (covariance + covariance.T) / 2, df=6)
        draws = proposal.rvs(count, random_state=rng)
        with np.errstate(all="ignore"):
            weights = scipy.special.softmax(np.nan_to_num(log_density(draws), nan=-np.inf) - proposal.logpdf(draws))
        centre, covariance = weights @ draws, np.cov(draws.T, aweights=weights)
    assert 1 / np.sum(weights**2) > 3000
    return draws, weights


def assert_agrees(table, values, weights):
    """Means within 0.15 sd, and sds within 10%."""
    kept = weights > 1e-14
    values, weights = values[kept], weights[kept]
    mean = weights @ values
    sd = np.sqrt(weights @ (values - mean) ** 2)
    np.testing.assert_allclose((table["mean"] - mean) / sd, 0, atol=0.15)
    np.testing.assert_allclose(table["sd"], sd, rtol=0.1)
