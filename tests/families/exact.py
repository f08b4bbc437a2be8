"""Posteriors of a few parameters by brute force, and checks of a fit against them and against its own file."""

import numpy as np
import pandas as pd

import gmrfinla as gi


def grid_moments(log_posterior, centres, reaches, count=41):
    """The means and sds over a box. `log_posterior` takes one flat array for each parameter."""
    axes = [np.linspace(centre - reach, centre + reach, count) for centre, reach in zip(centres, reaches, strict=True)]
    points = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1))
    values = log_posterior(*points)
    weights = np.exp(values - values.max())
    weights /= weights.sum()
    on_edge = np.any([np.isin(row, axis[[0, -1]]) for row, axis in zip(points, axes, strict=True)], axis=0)
    assert weights[on_edge].sum() < 1e-3, "the box cuts the posterior short"
    mean = points @ weights
    return mean, np.sqrt((points - mean[:, None]) ** 2 @ weights), points, weights


def assert_agrees(table, mean, sd, in_mean=0.15, in_sd=0.1):
    errors = np.abs(table["mean"] - mean) / sd, np.abs(table["sd"] / sd - 1)
    print(f"worst error: {errors[0].max():.3f} sd in a mean, {errors[1].max():.1%} in an sd")
    assert errors[0].max() < in_mean
    assert errors[1].max() < in_sd


def assert_matches_quadrature(table, log_posterior, count=41, reach=7, **limits):
    mean, sd, points, weights = grid_moments(log_posterior, table["mean"], reach * table["sd"], count)
    assert_agrees(table, mean, sd, **limits)
    return points, weights


def assert_predicts_and_reopens(fit, data, folder, env=None):
    """The training rows get their fitted values, and a saved fit gives the same numbers and replicates."""
    fit.save(folder / "fit")
    reopened = gi.load(folder / "fit", env=env)
    for one in (fit, reopened):
        np.testing.assert_allclose(one.predict(data), fit.summary_fitted_values, rtol=1e-5, atol=1e-7)
    pd.testing.assert_frame_equal(*(one.sample(3, seed=1).replicate() for one in (fit, reopened)))
