"""Simulated N-mixtures, regional counts and CAR fields, against their moments."""

import numpy as np
import pytest
import scipy.linalg

import gmrfinla as gi
from gmrfinla.ecology import simulate_car, simulate_nmixture, simulate_totals


@pytest.mark.parametrize(("size", "variance"), [(None, 10), (2, 60)])
def test_visits_share_their_animals(size, variance):
    p = np.array([0.2, 0.7])
    counts = (
        simulate_nmixture([10] * 40_000, np.tile(p, (40_000, 1)), size=size, seed=0)["count"].to_numpy().reshape(-1, 2)
    )
    np.testing.assert_allclose(counts.mean(axis=0), 10 * p, rtol=0.02)
    np.testing.assert_allclose(np.cov(counts.T), variance * np.outer(p, p) + np.diag(10 * p * (1 - p)), rtol=0.05)


def test_a_site_without_visits_keeps_a_row():
    survey = simulate_nmixture([5, 5, 5], [1, 1, 0], [2, 0, 1], seed=0)
    assert survey["site"].tolist() == [0, 0, 1, 2]
    np.testing.assert_array_equal(survey["count"], survey["animals"] * [1, 1, np.nan, 0])


def test_totals_are_poisson_about_the_realised_sum():
    regions = np.arange(20_000) // 2
    totals = simulate_totals([30, 70] * 10_000, regions, 0.2, seed=0)
    assert (totals["animals"] == 100).all()
    assert (totals["count"].mean(), totals["count"].var()) == pytest.approx((20, 20), rel=0.05)
    assert simulate_totals([9, 9], ["b", "a"], {"b": 0, "a": 1}, seed=0)["fraction"].tolist() == [1, 0]


@pytest.mark.parametrize("alpha", [1.0, 0.6])
def test_car_fields_have_the_stated_covariance(alpha):
    """Each of many copies of a path and an island is an independent draw."""
    copies, between = 8000, np.array([[1, -0.8], [-0.8, 2]])
    graph = gi.Graph.from_edges([(4 * i + j, 4 * i + j + 1) for i in range(copies) for j in (0, 1)], range(4 * copies))
    fields = simulate_car(graph, between, alpha=alpha, seed=0).to_numpy().reshape(copies, 8)
    path = np.diag([1, 2, 1]) - alpha * (np.eye(3, k=1) + np.eye(3, k=-1))
    np.testing.assert_allclose(
        np.cov(fields.T), np.kron(scipy.linalg.block_diag(np.linalg.pinv(path), 1), between), atol=0.12
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate_nmixture([-1], 0.5, 2), "`mean`"),
        (lambda: simulate_nmixture([1], 1.5, 2), "`p`"),
        (lambda: simulate_nmixture([1], 0.5), "`visits`"),
        (lambda: simulate_nmixture([1], 0.5, 1.5), "whole"),
        (lambda: simulate_nmixture([1, 2], [0.5] * 3, 2), "shapes"),
        (lambda: simulate_nmixture([1], 0.5, 2, size=0), "`size`"),
        (lambda: simulate_totals([1], ["a"], 20), "`fraction`"),
        (lambda: simulate_totals([1], ["a"], {"b": 0.2}), "region 'a'"),
        (lambda: simulate_car(gi.Graph.from_edges([(1, 2)]), [[1, 2], [2, 1]]), "positive definite"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(gi.InputError, match=message):
        call()
