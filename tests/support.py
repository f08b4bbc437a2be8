"""Checks that tests in several folders share."""

import warnings

import numpy as np

import gmrfinla as gi


def quick_fit(*args, strategy="simplified.laplace", **kwargs):
    """A fit at the mode of θ alone, for tests that are not about its warnings."""
    with warnings.catch_warnings(action="ignore", category=gi.FitWarning):
        return gi.inla(*args, control_inla={"strategy": strategy, "int_strategy": "eb"}, **kwargs)


def assert_gradient_matches_differences(fit, tolerance=2e-4):
    """Away from the mode, where the gradient is not zero."""
    objective, mode = fit._objective, fit._posterior.integration.points[0]
    theta = mode.theta + 0.3 * np.cos(1 + np.arange(len(mode.theta)))
    point = objective(theta, mode)
    differences = [
        (objective(theta + step, point).log_density - objective(theta - step, point).log_density) / 2e-3
        for step in 1e-3 * np.eye(len(theta))
    ]
    assert np.abs(point.gradient).max() > 0.01
    np.testing.assert_allclose(point.gradient, differences, rtol=tolerance, atol=tolerance)
