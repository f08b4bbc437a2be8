import geopandas
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy
import shapely

import gmrfinla as gi
from gmrfinla.spatial.quadrature import midpoint_rule, tiles, vertex_rule
from tests.extensions.reference import assert_agrees, importance_sample
from tests.support import assert_gradient_matches_differences, quick_fit

SQUARE = shapely.box(0, 0, 10, 10)
MESH = gi.mesh_2d(boundary=SQUARE, max_edge=(2.5, 6), offset=4)
spde = gi.spde_pcmatern(MESH, prior_range=(4, 0.1), prior_sigma=(1, 0.1))
FIELD = "f(cbind(x, y), model=spde, name='u')"
LINES = shapely.MultiLineString([[(x, 0), (x, 10)] for x in (2, 5, 8)])
STRIPS = LINES.buffer(1, cap_style="flat")


def hills(x, y):
    return np.exp(1.5 + 0.8 * np.sin(x / 2) * np.cos(y / 3))


def distance(x, y):
    return np.abs(x % 3 - 2 + 3 * (x % 3 < 0.5))


def half_normal(log_sigma, distance):
    return jnp.exp(-0.5 * (distance / jnp.exp(log_sigma)) ** 2)


def assert_covers(row, truth):
    assert row["0.025quant"] < truth < row["0.975quant"]


@pytest.fixture(scope="module")
def nests():
    return gi.ecology.simulate_points(hills, SQUARE, seed=1)


def test_both_rules_integrate_over_a_polygon_with_a_hole_and_an_island():
    shape = (shapely.Point(4, 4).buffer(3.7) - shapely.box(3, 3, 5, 4.4)) | shapely.box(8.1, 8.3, 8.2, 8.35)
    cells = tiles(shape, 0.9)
    for places, weights, cell in (midpoint_rule(cells, 3), vertex_rule(cells, MESH)):
        assert weights.sum() == pytest.approx(shape.area)
        np.testing.assert_allclose(weights @ places / shape.area, shape.centroid.coords[0], atol=1e-3)
        np.testing.assert_allclose(np.bincount(cell, weights), shapely.area(shapely.intersection(cells.boxes(), shape)))
    assert shapely.intersects_xy(shape, *midpoint_rule(cells, 3)[0].T).all()


def test_the_simulator_has_the_right_intensity():
    points = gi.ecology.simulate_points(lambda x, y: 20 * x, shapely.Polygon([(0, 0), (10, 0), (0, 10)]), seed=0)
    assert abs(len(points) - 20_000 / 6) < 3 * np.sqrt(20_000 / 6)
    assert scipy.stats.kstest(points["x"] / 10, scipy.stats.beta(2, 2).cdf).pvalue > 0.01


def test_twice_the_integration_points_give_the_same_criteria(nests):
    likelihoods = [gi.lgcp(f"~ {FIELD}", nests, SQUARE, cell=1, spacing=1 / count) for count in (4, 6)]
    assert len(likelihoods[1]._frame) - len(nests) > 2 * (len(likelihoods[0]._frame) - len(nests))
    coarse, fine = map(quick_fit, likelihoods)
    table = gi.compare([coarse, fine])
    assert np.ptp(table[["dic", "waic", "lpml", "mlik", "p_eff"]], axis=0).max() < 0.2
    assert table["waic_se"].max() < 0.2
    total = coarse.total(exposure=True).iloc[0]
    assert total["mean"] == pytest.approx(len(nests), rel=0.01)
    assert total["sd"] == pytest.approx(np.sqrt(len(nests)), rel=0.1)
    assert_gradient_matches_differences(coarse)


def test_years_effort_and_crs_give_the_gamma_posterior():
    west, east = shapely.box(5e5, 0, 5e5 + 100, 100), shapely.box(5e5 + 100, 0, 5e5 + 300, 100)
    columns = {"year": [1, 1, 2], "effort": [1, 0.5, 2]}
    samplers = geopandas.GeoDataFrame(columns, geometry=[west, east, west], crs=32633)
    rng = np.random.default_rng(0)
    shapes = shapely.points(5e5 + rng.uniform(1, 99, 70), rng.uniform(1, 99, 70))
    points = geopandas.GeoDataFrame({"year": [1] * 30 + [2] * 40}, geometry=shapes, crs=32633).to_crs(4326)
    likelihood = gi.lgcp("~ 0 + factor(year) + offset(log(effort))", points, samplers, by="year", cell=50, spacing=50)
    fit = quick_fit(likelihood, control_fixed={"prec": 0})
    np.testing.assert_allclose(fit.summary_fixed["mean"], scipy.special.digamma([30, 40]) - np.log(2e4), atol=1e-3)


@pytest.fixture(scope="module")
def survey():
    def detection(x, y):
        return np.exp(-0.5 * (distance(x, y) / 0.4) ** 2)

    return gi.ecology.simulate_points(lambda x, y: np.exp(1.5 + 0.1 * y), STRIPS, detection=detection, seed=2)


def thinned(survey, formulas, detection, **options):
    options = {"covariates": {"distance": LINES}, "cell": 1, "spacing": 0.2} | options
    return gi.lgcp(formulas, survey[survey["seen"]], STRIPS, detection=detection, **options)


def test_a_thinned_pattern_agrees_with_its_closed_form_and_finds_the_truth(survey, tmp_path):
    seen = survey[survey["seen"]]
    squares, northing = np.sum(distance(seen["x"], seen["y"]) ** 2), seen["y"].sum()

    def expected(x):  # in the strips, and seen
        everything, sigma = 6 * np.exp(x[:, 0]) * np.expm1(10 * x[:, 1]) / x[:, 1], np.exp(x[:, 2])
        return everything, everything * sigma * np.sqrt(2 * np.pi) * (scipy.special.ndtr(1 / sigma) - 0.5)

    def log_density(x):
        return len(seen) * x[:, 0] + northing * x[:, 1] - squares / 2 * np.exp(-2 * x[:, 2]) - expected(x)[1]

    x, weights = importance_sample(log_density, [1.5, 0.1, -1])
    fit = quick_fit(thinned(survey, "~ y", "halfnormal"))
    everything, found = expected(x)
    assert_agrees(fit.summary_fixed, x, weights)
    assert_agrees(fit.total(exposure=True), everything[:, None], weights)
    assert_agrees(fit.total(exposure=True, scale="mean"), found[:, None], weights)
    missed = np.random.default_rng(0).poisson(np.minimum(everything - found, 1e6))
    abundance = fit.abundance(draws=1000)
    assert_agrees(abundance, len(seen) + missed[:, None], weights)
    assert_covers(abundance.iloc[0], len(survey))
    assert_covers(fit.predict({"y": [0]}, predictor="sigma").iloc[0], 0.4)

    own = quick_fit(thinned(survey, {"intensity": "~ y", "log_sigma": "~ 1"}, half_normal))
    np.testing.assert_allclose(own.summary_fixed, fit.summary_fixed, atol=1e-4)
    own.save(tmp_path / "fit")
    reopened = gi.load(tmp_path / "fit", env={"half_normal": half_normal})
    np.testing.assert_allclose(reopened.predict(seen), fit.summary_fitted_values.loc["points"], rtol=1e-3)


def test_the_hazard_rate_finds_its_scale_and_shape():
    def detection(x, y):
        return -np.expm1(-((distance(x, y) / 0.4) ** -3))

    survey = gi.ecology.simulate_points(20, STRIPS, detection=detection, seed=0)
    fit = quick_fit(thinned(survey, "~ 1", "hazard", cell=0.5, spacing=0.125))
    assert (np.abs(fit.summary_fixed["mean"] - np.log([20, 0.4, 3])) < 2 * fit.summary_fixed["sd"]).all()


def test_captures_with_two_fields_find_the_rate_and_the_total():
    animals = gi.ecology.simulate_centres(hills, lambda x, y: np.exp(0.4 + 0.6 * np.sin(y / 2)), SQUARE, seed=3)
    formulas = {"density": f"~ {FIELD}", "rate": "samples ~ f(cbind(x, y), model=spde, name='v')"}
    fit = quick_fit(gi.ecology.activity_centres(formulas, animals[animals["samples"] > 0], SQUARE, cell=1, spacing=0.5))
    assert_covers(fit.abundance(draws=400).iloc[0], len(animals))
    rates = fit.predict({"x": [5, 5], "y": [3, 9]}, predictor="rate")
    for position, y in enumerate([3, 9]):
        assert_covers(rates.iloc[position], np.exp(0.4 + 0.6 * np.sin(y / 2)))
    assert_gradient_matches_differences(fit)


def test_constant_captures_equal_the_model_by_area():
    animals = gi.ecology.simulate_centres(2, 1.2, SQUARE, seed=0).query("samples > 0")
    fit = quick_fit(gi.ecology.activity_centres({"rate": "samples ~ 1"}, animals, SQUARE, cell=2, spacing=2))
    area = {"animals": [len(animals)], "samples": [animals["samples"].sum()]}
    by_area = quick_fit({"density": "animals ~ 1", "rate": "samples ~ 1"}, area, "captures", E=[100])
    np.testing.assert_allclose(fit.summary_fixed, by_area.summary_fixed, atol=1e-3)


def test_bad_input_is_named(nests, survey):
    few = {"cell": 5, "spacing": 5}
    with pytest.raises(gi.InputError, match=r"1 of \d+ points are outside.*rows 7"):
        gi.lgcp("~ 1", nests.assign(x=nests["x"].mask(nests.index == 7, 11)), SQUARE)
    with pytest.raises(gi.InputError, match="missing in rows 7"):
        gi.lgcp("~ 1", nests.assign(x=nests["x"].mask(nests.index == 7)), SQUARE)
    with pytest.raises(gi.InputError, match="'size' is known only at the points"):
        gi.lgcp("~ size", nests.assign(size=1.0), SQUARE)
    with pytest.raises(gi.InputError, match=r"\(0, 1\) of `samplers` overlap"):
        gi.lgcp("~ 1", nests, [SQUARE, shapely.box(5, 5, 12, 12)])
    with pytest.raises(gi.InputError, match="buffer"):
        gi.lgcp("~ 1", nests, LINES)
    with pytest.raises(gi.InputError, match="Project them"):
        gi.lgcp("~ 1", nests, geopandas.GeoSeries([SQUARE], crs=4326))
    with pytest.raises(gi.InputError, match="larger `spacing`"):
        gi.lgcp("~ 1", nests, SQUARE, spacing=1e-4)
    with pytest.raises(gi.InputError, match="mesh does not cover"):
        gi.lgcp(f"~ {FIELD}", nests, SQUARE.buffer(30), **few)
    with pytest.raises(gi.InputError, match="reads 'distance'"):
        thinned(survey, "~ 1", "halfnormal", covariates=None)
    with pytest.raises(gi.InputError, match="must give a probability"):
        gi.inla(thinned(survey, "~ 1", lambda distance: 1 + distance))
    rows = pd.DataFrame({"x": [1, 2], "y": [1, 2], "samples": [2, 0]})
    with pytest.raises(gi.InputError, match=r"'samples'.*below one.*'points', 1"):
        gi.inla(gi.ecology.activity_centres({"rate": "samples ~ 1"}, rows, SQUARE, **few))
