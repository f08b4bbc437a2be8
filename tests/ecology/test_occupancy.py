"""Occupancy: the likelihood against a plain sum, and the posterior against quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import gmrfinla as gi
from gmrfinla.ecology.occupancy import simulate_occupancy
from gmrfinla.families.observed import Observed
from gmrfinla.families.occupancy import Occupancy
from tests.families.exact import assert_agrees, assert_matches_quadrature, assert_predicts_and_reopens
from tests.support import assert_gradient_matches_differences, quick_fit

FORMULAS = {"psi": "detected ~ 1", "p": "~ wind"}
CONTROL = {"prec_intercept": 0.4, "prec": 0.4}


@pytest.fixture(scope="module")
def visits():
    """Shuffled, with some visits missing, and none at all to site 0."""
    rng = np.random.default_rng(0)
    wind = rng.normal(size=(61, 4))
    data = simulate_occupancy(np.full(61, 0.6), expit(-0.8 * wind), seed=rng).assign(wind=wind.ravel())
    data.loc[(data.site == 0) | ((data.visit == 3) & (data.site % 3 == 0)), ["detected", "wind"]] = np.nan
    return data.sample(frac=1, random_state=0)


def test_likelihood_equals_the_sum_over_the_state():
    rng = np.random.default_rng(1)
    site = np.repeat([0, 1, 2, 3], [1, 2, 30, 20])
    frame = pd.DataFrame({"site": site, "y": (rng.random(53) < 0.4) * (site % 2.0)})
    eta = np.concatenate([rng.normal(size=4)[site], rng.normal(size=53), [0]])
    batches = Occupancy().units(Observed("y", frame, {"psi": frame.y}, {"site": frame.site}))
    found = pd.concat([pd.Series(one.values(eta[one.reads][None], np.zeros(0))[0], one.labels) for one in batches])
    for label, rows in frame.groupby("site"):
        psi, p = expit(eta[rows.index[0]]), expit(eta[53 + rows.index])
        total = sum(stats.bernoulli.pmf(z, psi) * stats.bernoulli.pmf(rows.y, z * p).prod() for z in (0, 1))
        assert found[label] == pytest.approx(np.log(total), abs=1e-12)


def test_posterior_and_occupied_sites_against_quadrature(visits, tmp_path):
    fit = gi.inla(FORMULAS, visits, "occupancy", site="site", control_fixed=CONTROL)
    sites = [rows.dropna() for _, rows in visits.groupby("site")]

    def states(psi, level, slope):
        """For each site, the probability of its data together with presence, and with absence."""
        for rows in sites:
            signed = (2 * rows.detected.to_numpy() - 1) * (level[:, None] + slope[:, None] * rows.wind.to_numpy())
            yield expit(psi) * expit(signed).prod(axis=1), expit(-psi) * (not rows.detected.any())

    def log_posterior(*point):
        return sum(np.log(present + absent) for present, absent in states(*point)) - 0.2 * np.square(point).sum(axis=0)

    points, weights = assert_matches_quadrature(fit.summary_fixed, log_posterior, count=25, reach=8)
    chances = np.array([present / (present + absent) for present, absent in states(*points)])
    mean = chances.sum(axis=0) @ weights
    variance = ((chances * (1 - chances)).sum(axis=0) + (chances.sum(axis=0) - mean) ** 2) @ weights
    assert_agrees(fit.abundance(), mean, np.sqrt(variance))
    np.testing.assert_allclose(fit.abundance("site")["mean"], chances @ weights, atol=0.03)
    assert fit.waic.unit == "site"
    assert not fit.warnings
    assert_predicts_and_reopens(fit, visits, tmp_path)


def test_gradient_in_theta(visits, backend):
    term = " + f({}, model='iid', hyper=list(prec=list(param=c(2, 0.5))))"
    formulas = {"psi": FORMULAS["psi"] + term.format("site"), "p": FORMULAS["p"] + term.format("visit")}
    assert_gradient_matches_differences(quick_fit(formulas, visits, "occupancy", site="site", control_fixed=CONTROL))


def test_replicated_visits_share_their_sites_state():
    frame = pd.DataFrame({"site": ["a", "b", "a"], "y": np.nan})
    observed, etas = (
        Observed("y", frame, {"psi": frame.y}, {"site": frame.site}),
        np.tile([0, 0, 0, 40, 40, 40], (500, 1)),
    )
    draws = Occupancy().simulate(observed, etas, np.zeros(0), np.random.default_rng(0))
    assert (draws[:, 0] == draws[:, 2]).all()
    assert (draws[:, 0] == draws[:, 1]).mean() == pytest.approx(0.5, abs=0.08)


def test_single_visits_are_a_reason_for_doubt():
    frame = pd.DataFrame({"site": [0, 1, 2], "y": [1.0, 0, 1]})
    assert "cannot separate" in Occupancy().doubts(Observed("y", frame, {"psi": frame.y}, {"site": frame.site}))[0]


@pytest.mark.parametrize(
    ("formula", "site", "message"),
    [
        ("I(2 * detected) ~ 1", "site", "must be 0 or 1"),
        ("detected ~ visit", "site", "'visit'.* changes within site"),
        ("detected ~ 1", None, "needs site="),
    ],
)
def test_bad_input(visits, formula, site, message):
    with pytest.raises(gi.InputError, match=message):
        gi.inla({"psi": formula}, visits, "occupancy", site=site)


def test_simulator_has_the_moments_of_the_model():
    data = simulate_occupancy(np.full(5000, 0.3), 0.4, visits=3, seed=0)
    assert data.occupied.mean() == pytest.approx(0.3, abs=0.02)
    assert data.groupby("occupied").detected.mean().tolist() == pytest.approx([0, 0.4], abs=0.02)
    for arguments, message in [((1.2, 0.5, 3), "`psi`"), (([0.5], 0.5), "`visits`"), (([0.5], [0.1, 0.2], 2), "shape")]:
        with pytest.raises(gi.InputError, match=message):
            simulate_occupancy(*arguments)
