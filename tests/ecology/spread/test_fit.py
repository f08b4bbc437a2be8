from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gmrfinla as gi
from gmrfinla.ecology.spread import Landscape, SpreadFit, fit_spread, simulate_spread
from gmrfinla.ecology.spread.ceiling import ceiling_site
from gmrfinla.ecology.spread.family import rows_of
from gmrfinla.inference import linearisation

YEARS = range(2000, 2005)
CELLS = pd.DataFrame({"site": list("abcdefghijkl"), "x": 2.0 * (np.arange(12) // 2), "y": 2.0 * (np.arange(12) % 2)})
CELLS = CELLS.assign(zone=np.repeat(["west", "east", None], 4), km2=np.linspace(1, 3, 12), home=CELLS.x < 3)
CELLS = CELLS.assign(food=np.cos(np.arange(12)), forest=np.sin(2.0 * np.arange(12)))
LANDSCAPE = Landscape(CELLS, id="site", unit="zone", area="km2")


@pytest.fixture(scope="module")
def run():
    rng = np.random.default_rng(1)
    plan = pd.DataFrame([(year, zone, 0.2) for year in YEARS for zone in ("west", "east")])
    run = simulate_spread(
        LANDSCAPE,
        40 * CELLS.home,
        YEARS,
        growth=1.4,
        distance=-1.8,
        preference=0.3 * CELLS.forest,
        harvest=plan.set_axis(["year", "zone", "rate"], axis=1),
        seed=rng,
    ).merge(CELLS[["site", "km2"]])
    run["blocks"] = rng.poisson(0.5 * run.abundance / run.km2)
    run["pellets"] = rng.negative_binomial(2, 2 / (2 + 5 * run.abundance / run.km2))
    return run.assign(searched=0.5)


def hunts_of(run):
    return run.groupby(["year", "zone"], as_index=False).shot.sum()


def fit_of(run, landscape=LANDSCAPE, **options):
    surveys = [
        gi.Likelihood("blocks ~ 0", run, "poisson", E="searched"),
        gi.Likelihood("pellets ~ 1", run, "nbinomial"),
    ]
    usual = {"surveys": surveys, "harvest": hunts_of(run), "growth": "~ food", "movement": "~ forest"}
    return fit_spread(landscape, **usual | {"occupied": "home"} | options)


@pytest.fixture(scope="module")
def fit(run):
    return fit_of(run)


def test_the_simulated_population_comes_back(fit, run):
    truth = {"growth/(Intercept)": np.log(1.4), "growth/food": 0, "movement/distance": -1.8, "movement/forest": 0.3}
    truth |= {"pellets/(Intercept)": np.log(5), "pellets/log size": np.log(2), "harvest/(Intercept)": np.log(0.25)}
    for table, values in [
        (fit.summary_fixed, pd.Series(truth)),
        (fit.abundance(), run.groupby("year").abundance.sum()),
    ]:
        assert ((table["mean"] - values) / table.sd)[values.index].abs().max() < 3
    assert not fit.warnings


def test_cells_add_up_and_respect_what_is_known(fit, run):
    cells = fit.abundance("site").join(run.set_index(["year", "site"]))
    np.testing.assert_allclose(cells["mean"].groupby("year").sum(), fit.abundance()["mean"])
    assert not cells.loc[2000]["mean"][~CELLS.home.to_numpy()].any()
    assert cells["0.025quant"][cells.pellets > 0].min() >= 1


def test_maps_and_distances_follow_from_the_coefficients(fit):
    median = fit.summary_fixed["0.5quant"]
    growth = np.exp(median["growth/(Intercept)"] + median["growth/food"] * CELLS.food)
    np.testing.assert_allclose(fit.summary_growth["0.5quant"], growth, rtol=0.01)
    np.testing.assert_allclose(fit.summary_preference["mean"], median["movement/forest"] * CELLS.forest, atol=0.01)
    middle = LANDSCAPE.dispersal_distance(median["movement/distance"]).loc["e"]
    np.testing.assert_allclose(fit.summary_dispersal["0.5quant"], middle, rtol=1e-3)


def test_a_forecast_follows_its_plan(fit):
    free = fit.forecast(2)
    culled = fit.forecast(2, {"year": [2005, 2005], "zone": ["west", "east"], "shot": [30, 10]})
    assert culled.index.tolist() == [2005, 2006]
    assert culled.shot.tolist() == [40, 0]
    assert (free["mean"] - culled["mean"]).tolist() == pytest.approx([0, 40], abs=3)
    assert free["mean"][2006] / free["mean"][2005] == pytest.approx(fit.summary_growth["mean"].mean(), rel=0.03)
    with pytest.raises(gi.InputError, match="years to plan, 2005, 2006, but has: 2004"):
        fit.forecast(2, {"year": [2004], "zone": ["west"], "shot": [1]})


def test_freeman_tukey_finds_a_survey_of_the_wrong_family(fit, run):
    assert fit.freeman_tukey().p_value.between(0.02, 0.98).all()
    surveys = [gi.Likelihood("pellets ~ 0", run.assign(rate=5), "poisson", E="rate")]
    assert fit_of(run, surveys=surveys).freeman_tukey().p_value["pellets"] < 0.01


@pytest.mark.parametrize("ceiling", [1.3, 1.45, 3.0])
def test_the_ceiling_gives_a_gaussian_its_truncated_moments(fit, ceiling):
    study = replace(fit._study, ceiling=ceiling)
    mean, covariance = np.array([0.33, 0.04]), np.array([[16, 6], [6, 9]]) * 1e-4
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, 400_000)
    kept = draws[(draws @ [np.ones(12), CELLS.food]).max(axis=1) < np.log(ceiling)]
    site = ceiling_site(study, mean, covariance)
    narrowed = np.linalg.inv(np.linalg.inv(covariance) + site.precision)
    moved = narrowed @ (np.linalg.solve(covariance, mean) + site.linear)
    assert np.abs((moved - kept.mean(axis=0)) / kept.std(axis=0)).max() < 0.05
    np.testing.assert_allclose(np.sqrt(np.diag(narrowed)), kept.std(axis=0), rtol=0.04)


def test_a_ceiling_truncates_the_posterior(run):
    free = fit_of(run, growth="~ 1").summary_fixed.loc["growth/(Intercept)"]
    capped = fit_of(run, growth="~ 1", ceiling=np.exp(free["mean"]))
    expected, found = stats.halfnorm(scale=free.sd), capped.summary_fixed.loc["growth/(Intercept)"]
    assert free["mean"] - found["mean"] == pytest.approx(expected.mean(), abs=0.2 * expected.std())
    assert found.sd == pytest.approx(expected.std(), rel=0.1)
    assert capped.summary_growth["0.975quant"].max() <= np.exp(free["mean"])


def test_years_with_no_data_and_unknown_harvests_are_filled_in(run):
    hunts = hunts_of(run).assign(shot=lambda frame: frame.shot.mask(frame.year == 2002))
    fit = fit_of(run[run.year != 2002], harvest=hunts, harvest_rate="~ zone", initial="~ forest")
    total = fit.abundance().loc[2002]
    assert abs(total["mean"] - run.abundance[run.year == 2002].sum()) < 3 * total.sd
    assert {"harvest/zone[T.west]", "initial/forest"} < set(fit.summary_fixed.index)


def test_weak_data_do_not_carry_a_coefficient_away(run):
    few = gi.Likelihood("blocks ~ 0", run.iloc[[0, 13, 26, 50]], "poisson", E="searched")
    growth = fit_of(run, surveys=[few]).summary_fixed.loc["growth/(Intercept)"]
    assert abs(growth["mean"] - np.log(1.4)) < 3 * growth.sd


def test_a_population_needs_no_harvest(run):
    fit = fit_of(run, Landscape(CELLS, id="site", area="km2"), harvest=None, growth="~ 1")
    growth = fit.summary_growth.iloc[0]
    assert abs(growth["mean"] - 1.4 * 0.8) < 3 * growth.sd
    assert len(fit.forecast(1)) == 1


def test_a_saved_fit_still_forecasts(fit, tmp_path):
    fit.save(tmp_path / "fit.gi")
    again = gi.load(tmp_path / "fit.gi")
    assert isinstance(again, SpreadFit)
    assert "Freeman-Tukey" in again.summary()
    pd.testing.assert_frame_equal(again.forecast(1), fit.forecast(1), rtol=0.01)
    with pytest.raises(gi.InputError, match="Use freeman_tukey"):
        again.waic  # noqa: B018


def family_and_point(fit):
    """Off the mode, where no term vanishes."""
    family = fit._assembly.layout.likelihoods["population"].family
    return family, np.append(family.centre + 0.1 * np.cos(np.arange(len(rows_of(fit._assembly)))), 0)


def test_derivatives_match_differences(fit):
    family, eta = family_and_point(fit)
    coefficients = family.study.coefficients
    plain = replace(family, centre=None, exact=True)
    for stage in plain.units(None):
        point = eta[stage.reads]
        steps = 1e-5 * np.eye(point.shape[1])[:, None]
        there = stage.local(point)
        slopes = (stage.values(point + steps, None) - stage.values(point - steps, None)).T / 2e-5
        np.testing.assert_allclose(there.gradient, slopes, atol=1e-5)
        bends = (stage.gradients(point - steps, None) - stage.gradients(point + steps, None)).swapaxes(0, 1) / 2e-5
        exact = ~np.isin(stage.reads[0], coefficients[family.study.of_movement.start :])
        np.testing.assert_allclose(there.curvature[:, exact][..., exact], bends[:, exact][..., exact], atol=1e-5)


def test_surveys_are_summed_over_whole_animals(fit, run):
    family, _ = family_and_point(fit)
    surveys, year = family.transitions()[1]._surveys, run[run.year == 2001]
    log_expected, coefficients = np.linspace(4, -5, 12), np.log([4.0, 0.7])
    numbers = np.arange(1000)[:, None]
    density = numbers / year.km2.to_numpy()
    joint = stats.poisson.pmf(numbers, np.exp(log_expected)) * stats.poisson.pmf(year.blocks, 0.5 * density)
    joint *= stats.nbinom.pmf(year.pellets, 0.7, 0.7 / (0.7 + 4 * density))
    sighting = surveys.see(log_expected, coefficients)
    np.testing.assert_allclose(sighting.value, np.log(joint.sum(axis=0)), atol=1e-10)
    np.testing.assert_allclose(sighting.mean, (numbers * joint).sum(axis=0) / joint.sum(axis=0))
    for i, step in enumerate(1e-5 * np.eye(3)):
        ahead, behind = (surveys.see(log_expected + s[0], coefficients + s[1:]) for s in (step, -step))
        np.testing.assert_allclose(sighting.curvature[:, i], (behind.gradient - ahead.gradient) / 2e-5, atol=1e-6)


def changed(frame, row, **values):
    frame = frame.copy()
    frame.loc[row, list(values)] = list(values.values())
    return frame


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"site": "z"}, "survey 'blocks' names unknown cells: 'z' in rows 11"),
        ({"zone": "north"}, "units with no cells: 'north'"),
        ({"pellets": 3}, r"No animal can have arrived where survey 'pellets' .* \('l', 2000\)"),
        ({"zone": "east", "shot": 2}, r"shot in \(unit, year\) \('east', 2000\)"),
        ({"year": 2040}, "gap in the years: no survey or harvest between 2004 and 2040"),
        ({"blocks": -1}, "negative counts"),
    ],
)
def test_bad_rows_are_named(run, values, message):
    with pytest.raises(gi.InputError, match=message):
        fit_of(changed(run, 11, **values))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"growth": "food"}, "starts with its ~"),
        ({"growth": "~ fod"}, "Did you mean 'food'"),
        ({"movement": "~ f(site)"}, "no f\\(\\) terms"),
        ({"ceiling": 0.4}, "`ceiling` must be"),
        ({"occupied": "km2"}, "`occupied` must be true"),
        ({"years": range(2001, 2005)}, "years 2000 of survey 'blocks'"),
        ({"priors": {"growth/fod": gi.priors.normal(0, 1)}}, "Did you mean 'growth/food'"),
        ({"priors": {"growth/food": 1.0}}, "must be gi.priors.normal"),
        ({"surveys": [gi.Likelihood("y ~ 1", {"y": [1.0]})]}, "'poisson' or 'nbinomial', not 'gaussian'"),
        ({"surveys": []}, "list of gi.Likelihood"),
    ],
)
def test_bad_options_are_named(run, options, message):
    with pytest.raises(gi.InputError, match=message):
        fit_of(run, **options)


def test_a_year_with_no_hunt_is_pointed_out(run):
    with pytest.warns(gi.FitWarning, match="no row for the years 2002"):
        fit_of(run, harvest=hunts_of(run).query("year != 2002"))


def test_animals_far_ahead_of_the_front_are_pointed_out():
    cells = pd.DataFrame({"cell": range(14), "x": 2.0 * np.arange(14), "y": 0.0})
    run = simulate_spread(Landscape(cells), 200 * (cells.x == 0), range(3), growth=1.2, distance=-2, seed=0)
    survey = gi.Likelihood("abundance ~ 0", changed(run, 27, abundance=1), "poisson")
    with pytest.warns(gi.FitWarning, match=r"Hardly any animal .* \(13, 1\)"):
        fit_spread(Landscape(cells), [survey], occupied=cells.x == 0)


def test_rounds_that_do_not_settle_are_pointed_out(run, monkeypatch):
    monkeypatch.setattr(linearisation, "_MOST_ROUNDS", 2)
    with pytest.warns(gi.FitWarning, match="did not settle"):
        fit_of(run)
