import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import gmrfinla as gi
from gmrfinla.results.prediction import request, sampled

PRIOR = {"prec": gi.priors.pc_prec(1, 0.05)}
SQUARE = shapely.box(0, 0, 1, 1)


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=240), "y": rng.uniform(size=240), "year": 2001 + np.arange(240) % 4})
    data = data.assign(depth=rng.normal(size=240), gear=rng.choice(["a", "b"], 240), area=rng.uniform(1, 3, 240))
    field = np.sin(4 * data["x"] + data["year"] / 3) + np.cos(3 * data["y"])
    data["count"] = rng.poisson(data["area"] * np.exp(0.5 + 0.3 * data["depth"] + field))
    return data.assign(weight=rng.gamma(5, np.exp(0.6 * field) / 5))


@pytest.fixture(scope="module")
def spde():
    mesh = gi.mesh_2d(boundary=SQUARE, max_edge=(0.3, 1.0), offset=1.0)
    return gi.spde_pcmatern(mesh, prior_range=(0.9, None), prior_sigma=(1, 0.1))


def joint_fit(data, spde):
    field = "f(cbind(x, y), model=spde, name='u', group=year, control_group={'model': 'ar1'})"
    copy = "f(cbind(x, y), copy='u', name='v', group=year, fixed=False)"
    likelihoods = [
        gi.Likelihood(f"count ~ I(depth^2) + depth + gear + {field}", data, "poisson", E="area"),
        gi.Likelihood(f"weight ~ {copy}", data, "gamma"),
    ]
    return gi.inla(likelihoods, env={"spde": spde}, control_inla={"strategy": "simplified.laplace"})


@pytest.fixture(scope="module")
def fit(survey, spde):
    return joint_fit(survey, spde)


@pytest.fixture(scope="module")
def future(survey):
    return survey.head(12).assign(x=np.linspace(0, 1, 12), year=np.tile([2002, 2005, 2008], 4))


def assert_within(found, expected, sds):
    assert ((found - expected.to_numpy()).abs().div(expected["sd"].to_numpy(), axis=0) < sds).all(axis=None)


def test_the_training_rows_give_their_fitted_values(fit, survey):
    pd.testing.assert_frame_equal(fit.predict(survey), fit.summary_fitted_values, atol=1e-6)
    one_row = fit.predict(survey.iloc[[7]], scale="link")
    pd.testing.assert_frame_equal(one_row, fit.summary_linear_predictor.loc[one_row.index], atol=1e-6)


def test_new_places_and_future_years_agree_with_a_refit(fit, survey, spde, future):
    both = pd.concat([survey, future.assign(count=np.nan, weight=np.nan)], ignore_index=True)
    refit = joint_fit(both, spde).summary_linear_predictor
    assert_within(fit.predict(future, scale="link"), refit[refit.index.get_level_values(1) >= 240], 0.02)


@pytest.mark.parametrize(
    "term",
    [
        "f(time, model='iid', hyper=PRIOR)",
        "f(time, model='ar1', hyper=PRIOR)",
        "f(time, model='rw1', hyper=PRIOR)",
        "f(time, model='rw2', hyper=PRIOR)",
        "f(time, model='seasonal', season_length=4, hyper=PRIOR)",
        "f(time, model='rw1', replicate=plot, hyper=PRIOR)",
        "f(plot, model='iid', group=time, control_group={'model': 'rw1', 'anchor': True, 'scale_model': False},"
        " hyper=PRIOR)",
    ],
)
def test_new_levels_agree_with_a_refit_and_with_draws(term):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"time": np.tile(np.arange(16), 3), "plot": np.repeat(list("abc"), 16)})
    data["y"] = rng.poisson(np.exp(2 + np.sin(data["time"] / 2) + np.cos(data["time"] * np.pi / 2) / 3))
    new = pd.DataFrame(
        {"time": [3, 15, 9], "plot": list("azz")} if "replicate" in term else {"time": [3, 16, 17], "plot": list("abz")}
    )
    fit, refit = (gi.inla(f"y ~ {term}", rows, "poisson") for rows in (data, pd.concat([data, new])))
    expected = refit.summary_linear_predictor.tail(3)
    assert_within(fit.predict(new, scale="link"), expected, 0.02)
    draws = fit.sample(8000, seed=0).predict(new, scale="link")
    assert_within(draws.agg(["mean", "std"]).T, expected[["mean", "sd"]], 0.05)


def test_scaling_and_constraints_stay_those_of_the_training_nodes():
    data = pd.DataFrame({"time": np.arange(20), "y": np.sin(np.arange(20) / 3) + np.cos(np.arange(20) * 7) / 5})
    fit = gi.inla("y ~ f(time, model='rw2', scale_model=True, hyper=PRIOR)", data, control_family={"hyper": PRIOR})
    found = fit.predict(pd.DataFrame({"time": np.arange(30)}), terms="time")
    np.testing.assert_allclose(found.head(20), fit.summary_random["time"], atol=1e-6)
    assert found["sd"].iloc[19:].is_monotonic_increasing


def test_chosen_terms_add_up_and_need_only_their_own_columns(fit, survey):
    rows, options = survey.head(5), {"likelihood": "count"}
    field = fit.predict(rows[["x", "y", "year"]], terms="u", **options)
    rest = fit.predict(rows[["depth", "gear"]], terms="fixed", **options)
    np.testing.assert_allclose(field["mean"] + rest["mean"], fit.predict(rows, scale="link", **options)["mean"])
    gear = fit.predict({"gear": ["b"]}, terms="gear", **options)
    np.testing.assert_allclose(gear.iloc[0], fit.summary_fixed.loc["count/gear[T.b]"], atol=1e-6)


def test_exposure_observations_and_exceedance(fit, survey):
    rows = survey.iloc[[0, 0]].assign(area=[1.0, 100.0])
    expected = fit.predict(rows, likelihood="count", exposure=True, exceeds=[3, 300])
    np.testing.assert_allclose(expected.iloc[1], expected.iloc[0] * ([100] * 5 + [1]))
    rates = fit.sample(8000, seed=0).predict(rows, likelihood="count").iloc[:, 0]
    assert expected["exceedance"].iloc[0] == pytest.approx((rates > 3).mean(), abs=0.02)
    observed = fit.predict(rows, likelihood="count", scale="observation", draws=8000)
    np.testing.assert_allclose(observed["mean"], expected["mean"], rtol=0.03)
    np.testing.assert_allclose(observed["sd"] ** 2, expected["mean"] + expected["sd"] ** 2, rtol=0.08)


def test_totals_of_a_function_agree_with_a_sum_by_hand(fit, survey, spde):
    samples, projector = fit.sample(4000, seed=2), spde.mesh.projector(survey[["x", "y"]]).toarray()
    by_hand = {}
    for year, rows in survey.groupby("year"):
        u, v = (samples.random[name].xs(year, axis=1, level="year") @ projector[rows.index].T for name in "uv")
        design = np.column_stack(
            [np.ones(len(rows)), rows["depth"] ** 2, rows["depth"], rows["gear"] == "b", np.ones(len(rows))]
        )
        by_hand[year] = np.exp(samples.fixed @ design.T + u + v) @ rows["area"].to_numpy()
    found = fit.total(survey, by="year", weights="area", function=lambda count, weight: count * weight, draws=4000)
    assert_within(pd.DataFrame(by_hand).agg(["mean", "std"]).T, found[["mean", "sd"]], 0.08)
    average = fit.total(survey, likelihood="weight", average=True)
    assert average["mean"].item() == pytest.approx(fit.summary_fitted_values.loc["weight", "mean"].mean(), rel=0.01)


def test_chunks_change_nothing(fit, future, monkeypatch):
    before = fit.predict(future), fit.total(future, by="year", draws=50)
    monkeypatch.setattr(request, "ROWS_AT_ONCE", 5)
    monkeypatch.setattr(sampled, "_VALUES_AT_ONCE", 100)
    assert len(list(request.Request.each(fit._source, future, *[None] * 4, False, None)[0].chunks())) == 3
    pd.testing.assert_frame_equal(fit.predict(future), before[0], atol=1e-7)
    pd.testing.assert_frame_equal(fit.total(future, by="year", draws=50), before[1])


def test_a_linear_combination_agrees_with_draws(fit):
    found = fit.lincomb({"contrast": {"count/depth": 2, ("u", 3, 2001): -1, ("v", 3, 2002): 1}})
    samples = fit.sample(8000, seed=3)
    draws = 2 * samples.fixed["count/depth"] - samples.random["u"][3, 2001] + samples.random["v"][3, 2002]
    assert_within(draws.agg(["mean", "std"]).to_frame().T, found[["mean", "sd"]], 0.05)


def test_a_grid_fills_the_polygon_and_comes_back_with_its_geometry(fit):
    region = shapely.Point(0.5, 0.5).buffer(0.4)
    grid = fit.grid(region, 0.02, year=[2001, 2002])
    assert grid.groupby("year")["cell_area"].sum().tolist() == pytest.approx([region.area] * 2, rel=0.01)
    found = fit.predict(grid, likelihood="weight")
    assert isinstance(found, geopandas.GeoDataFrame)
    assert found.geometry.equals(grid.geometry)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows.drop(columns="depth"), {}, "no column 'depth'"),
        (lambda rows: rows.assign(depth=[np.nan, 1]), {}, "'depth' of `newdata` is missing in rows 0"),
        (lambda rows: rows.assign(gear="c"), {}, "no coefficient for: 'c'"),
        (lambda rows: rows.assign(x=1000 * rows["x"]), {}, "miss the mesh"),
        (lambda rows: rows.drop(columns="area"), {"exposure": True}, "no column 'area'"),
        (lambda rows: rows, {"likelihood": "cont"}, "Did you mean 'count'"),
        (lambda rows: rows, {"terms": "w"}, "Unknown term"),
        (lambda rows: rows, {"function": lambda counts: counts}, "Did you mean 'count'"),
        (lambda rows: rows, {"function": lambda count: count.sum()}, "element by element"),
    ],
)
def test_bad_requests_are_named(fit, survey, change, options, message):
    with pytest.raises(gi.InputError, match=message):
        fit.predict(change(survey.head(2)), draws=10, **options)


def test_a_threshold_on_chosen_terms_needs_its_scale(fit, survey):
    chosen = {"newdata": survey.head(5), "likelihood": "count", "terms": "u"}
    for method in (fit.predict, fit.total):
        with pytest.raises(gi.InputError, match="which scale"):
            method(**chosen, exceeds=1)
    link, response = fit.predict(**chosen, scale="link", exceeds=0), fit.predict(**chosen, scale="response", exceeds=1)
    np.testing.assert_allclose(link["exceedance"], response["exceedance"])
