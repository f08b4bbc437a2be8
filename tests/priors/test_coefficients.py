"""Priors on coefficients that are not normal, and users' own priors."""

import math

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gmrfinla as gi
from tests.families.exact import assert_agrees, assert_matches_quadrature


def test_laplace_density():
    x = np.linspace(-4, 4, 9)
    np.testing.assert_allclose(gi.priors.laplace(1, 0.5).log_density(x), stats.laplace(1, 0.5).logpdf(x))
    with pytest.raises(gi.InputError, match="a prior for a coefficient"):
        gi.inla("y ~ 1", {"y": x}, control_family={"hyper": {"prec": gi.priors.laplace(0, 1)}})


@pytest.mark.parametrize(("count", "scale"), [(25, 0.5), (200, 1.0)])
def test_lasso_on_three_shares_that_sum_to_one(count, scale):
    """Adding t to each slope and −t to the flat intercept leaves the likelihood alone, so only the lasso sets t."""
    rng = np.random.default_rng(1)
    shares = rng.dirichlet([1, 1, 1], count)
    y = rng.poisson(np.exp(1 + shares @ [1.0, 0.0, -0.3]))
    data = pd.DataFrame(shares, columns=list("abc")).assign(y=y)
    fit = gi.inla("y ~ a + b + c", data, "poisson", control_fixed={"prior": gi.priors.laplace(0, scale)})

    # The grid is over each cover's own log rate, which the data identify, and the intercept.
    plain = gi.inla("y ~ 0 + a + b + c", data, "poisson").summary_fixed
    axes = [mean + sd * np.linspace(-5.5, 5.5, 31) for mean, sd in zip(plain["mean"], plain["sd"], strict=True)]
    rates = np.reshape(np.meshgrid(*axes), (3, -1))
    log_likelihood = y @ shares @ rates - np.exp(shares @ rates).sum(axis=0)
    intercept = (1.2 + scale * np.linspace(-6, 6, 121))[:, None]
    values = [intercept, *(rate - intercept for rate in rates)]
    weights = np.exp(log_likelihood - log_likelihood.max() - sum(map(np.abs, values[1:])) / scale)
    mean, square = (np.array([np.sum(weights * v**k) for v in values]) / weights.sum() for k in (1, 2))
    assert_agrees(fit.summary_fixed, mean, np.sqrt(square - mean**2))
    assert not fit.warnings


def test_log_gamma_prior_is_conjugate_to_the_poisson():
    fit = gi.inla("y ~ 1", {"y": [1, 0, 2]}, "poisson", control_fixed={"prior_intercept": gi.priors.loggamma(2, 1)})
    exact = stats.loggamma(2 + 3, loc=-np.log(1 + 3))
    assert_agrees(fit.summary_fixed, exact.mean(), exact.std())


def test_log_gamma_priors_against_quadrature():
    x, y = np.array([-1, -0.5, 0, 0.5, 1, 1.5]), np.array([0, 2, 1, 3, 2, 6])
    control = {"prior_intercept": gi.priors.loggamma(1, 1), "prior": {"x": gi.priors.loggamma(3, 2)}}
    fit = gi.inla("y ~ x", {"x": x, "y": y}, "poisson", control_fixed=control)

    def log_posterior(a, b):
        return (
            stats.poisson.logpmf(y, np.exp(a[:, None] + b[:, None] * x)).sum(axis=1)
            + a
            - np.exp(a)
            + 3 * b
            - 2 * np.exp(b)
        )

    assert_matches_quadrature(fit.summary_fixed, log_posterior)


@pytest.mark.parametrize("library", [math, np, jnp])
def test_a_custom_prior_equals_the_built_in_one(library):
    own, built_in = gi.priors.custom(lambda theta: 2 * theta - library.exp(theta)), gi.priors.loggamma(2, 1)
    data = {"y": [1.2, 0.1, 2.3, 0.7, 1.9]}
    first, second = (
        gi.inla("y ~ 1", data, control_fixed={"prior_intercept": prior}, control_family={"hyper": {"prec": prior}})
        for prior in (own, built_in)
    )
    pd.testing.assert_frame_equal(first.summary_fixed, second.summary_fixed)
    pd.testing.assert_frame_equal(first.summary_hyperpar, second.summary_hyperpar)
    assert first.mlik == pytest.approx(second.mlik)


@pytest.mark.parametrize(
    ("function", "message"),
    [(3, "takes a function"), (lambda theta: None, "one number"), (lambda theta: np.log(theta - 9), "internal scale")],
)
def test_a_faulty_custom_prior(function, message):
    with pytest.raises(gi.InputError, match=message):
        gi.inla("y ~ 1", {"y": [1.0, 2.0]}, control_family={"hyper": {"prec": gi.priors.custom(function)}})
