"""Whole fits: against quadrature, with several species, and with bad input."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats
from scipy.special import expit

import gmrfinla as gi
from gmrfinla.ecology import NMixture, NMixtureNB, RegionalTotals, simulate_nmixture, simulate_totals
from gmrfinla.families.nmixture.survey import by_width
from tests.support import assert_gradient_matches_differences, quick_fit

FORMULAS = {"lambda": "count ~ forest", "p": "~ wind"}


def make_survey(seed=0):
    """Sixteen cells in two regions, of which every fourth has no visit."""
    rng = np.random.default_rng(seed)
    cells = pd.DataFrame({"forest": rng.normal(size=16), "x": np.arange(16) // 4, "y": np.arange(16) % 4})
    cells["region"] = np.where(cells["x"] < 2, "west", "east")
    survey = simulate_nmixture(15 * np.exp(cells["forest"] / 2), 0.5, np.resize([3, 2, 0, 3], 16), size=3, seed=rng)
    survey = survey.join(cells, on="site").assign(wind=rng.normal(size=len(survey)) + 0 * survey["count"])
    return survey, simulate_totals(survey.groupby("site")["animals"].first(), cells["region"], 0.2, seed=rng)


SURVEY, CULLS = make_survey()


def totals(data=CULLS, **options):
    return RegionalTotals(data, **{"count": "count", "region": "region", "fraction": "fraction"} | options)


def fit(data=SURVEY, regional=None, formulas=FORMULAS, **options):
    return quick_fit(formulas, data, NMixtureNB(totals=regional), **{"site": "site"} | options)


@pytest.fixture(scope="module")
def culled():
    return fit(regional=totals())


def assert_same(one, other):
    np.testing.assert_allclose(one.summary_fixed, other.summary_fixed, atol=2e-3)


COUNTS, UNVISITED, CULL = np.array([[5, 7], [3, 4], [8, 6], [2, 4], [6, 6], [4, 9]]), 14, 41
GRID = np.linspace(1.2, 4, 36), np.linspace(-2.8, 2.8, 28), np.linspace(-3.6, 0.4, 30)  # log λ, logit p, logit κ


@pytest.fixture(scope="module")
def on_grid():
    """The likelihood times E[ΣN^power], for Poisson sites that share λ and p, by convolving their N."""
    (rate, logit, share), numbers, sums = GRID, np.arange(110), np.arange(1440)
    seen = stats.binom.pmf(COUNTS[:, :, None, None], numbers, expit(logit)[:, None]).prod(axis=1)
    spectrum = np.fft.rfft(stats.poisson.pmf(sums, UNVISITED * np.exp(rate)[:, None, None]))
    for one in seen:
        spectrum = spectrum * np.fft.rfft(one * stats.poisson.pmf(numbers, np.exp(rate)[:, None, None]), len(sums))
    law, of_cull = np.fft.irfft(spectrum), stats.poisson.pmf(CULL, sums[:, None] * expit(share))
    return [law * sums**power @ of_cull for power in range(3)]


@pytest.mark.parametrize("options", [{"fraction_sd": 0.06}, {"fraction": gi.priors.normal(mean=-1.4, prec=7)}])
def test_a_fraction_under_a_prior_agrees_with_quadrature(options, on_grid):
    data = {
        "site": np.r_[np.arange(12) // 2, 6:20],
        "count": np.r_[COUNTS.ravel(), [np.nan] * UNVISITED],
        "region": "a",
    }
    regional = totals({"region": ["a"], "count": [CULL], "fraction": [0.2]}, **options)
    control = {"mean_intercept": {"lambda": 2, "p": 0}, "prec_intercept": 1}
    result = gi.inla("count ~ 1", data, NMixture(totals=regional), site="site", control_fixed=control)

    rate, logit, share = axes = np.ix_(*GRID)
    size = 0.2 * 0.8 / 0.06**2 - 1
    beta = stats.beta.pdf(expit(share), 0.2 * size + 1, 0.8 * size + 1)  # the ones are the logit's Jacobian
    prior = beta if "fraction_sd" in options else np.exp(-3.5 * (share + 1.4) ** 2)
    mass, *of_total = (one * prior * np.exp(-((rate - 2) ** 2 + logit**2) / 2) for one in on_grid)
    moments = [[np.sum(mass * axis**power) for power in (1, 2)] for axis in axes] + [[one.sum() for one in of_total]]
    mean, square = np.array(moments).T / mass.sum()
    sd, found = np.sqrt(square - mean**2), pd.concat([result.summary_fixed, result.abundance(draws=2000)])
    assert found.index.tolist() == ["lambda/(Intercept)", "p/(Intercept)", "logit_fraction[a]", "total"]
    assert np.abs((found["mean"] - mean) / sd).max() < 0.15
    np.testing.assert_allclose(found["sd"], sd, rtol=0.1)


def test_the_gradient_in_theta_with_fields_on_both_predictors():
    formulas = {"lambda": "count ~ forest + f(x, model='iid')", "p": "~ wind + f(visit, model='iid')"}
    partly = totals(CULLS.assign(count=CULLS["count"].where(CULLS["region"] == "west")), fraction_sd=0.03)
    result = fit(regional=partly, formulas=formulas)
    assert_gradient_matches_differences(result)
    assert result.waic.unit == "site, region"


def test_abundance_is_never_below_what_was_seen(culled):
    draws = culled.sample(300, seed=1)
    numbers, seen = draws.abundance("site"), SURVEY.groupby("site")["count"].max().fillna(0)
    assert (numbers >= seen).all(axis=None)
    assert (numbers - seen == draws.abundance("site", unseen=True)).all(axis=None)
    assert (numbers.sum(axis=1) == draws.abundance()["total"]).all()


def test_row_order_and_empty_visits_change_nothing(culled):
    extra = SURVEY.iloc[[0, 5]].assign(count=np.nan, wind=np.nan)
    assert_same(fit(pd.concat([SURVEY, extra]).sample(frac=1, random_state=0), totals(CULLS[::-1])), culled)


def test_missing_totals_leave_plain_sites():
    assert_same(fit(regional=totals(CULLS.assign(count=np.nan))), quick_fit(FORMULAS, SURVEY, "nmixnb", site="site"))


def test_exposure_multiplies_lambda():
    data = SURVEY.assign(area=1.0 + SURVEY["y"])
    assert_same(fit(data, totals(), E="area"), fit(data, totals(), offset=np.log(data["area"])))


def test_a_weight_of_two_is_a_second_copy():
    twice = pd.concat([SURVEY, SURVEY.assign(site=SURVEY["site"] + 16, region=SURVEY["region"] + "2")])
    both = totals(pd.concat([CULLS, CULLS.assign(region=CULLS["region"] + "2")]))
    assert_same(fit(SURVEY.assign(w=2), totals(), weights="w"), fit(twice, both))


def test_cells_join_polygons_by_their_centroids(culled):
    halves = [shapely.box(2000, 0, 4000, 4000), shapely.box(0, 0, 2000, 4000)]
    polygons = gpd.GeoDataFrame(CULLS, geometry=halves, crs=32630).translate(5e5, 6e6)
    polygons = gpd.GeoDataFrame(CULLS, geometry=polygons)
    data = SURVEY.drop(columns="region").assign(x=5e5 + 1000 * SURVEY["x"] + 500, y=6e6 + 1000 * SURVEY["y"] + 500)
    assert_same(fit(data, totals(polygons, location=("x", "y"))), culled)
    discs = gpd.GeoDataFrame(data, geometry=gpd.points_from_xy(data["x"], data["y"]).buffer(700), crs=32630)
    in_degrees = totals(polygons.to_crs(4326), location="geometry")
    assert_same(fit(discs, in_degrees), culled)
    assert in_degrees.locate(discs).tolist() == SURVEY["region"].tolist()
    with pytest.raises(gi.InputError, match="Site 0, 1, .* is in no region: its centroid"):
        fit(data, totals(polygons[:1], location=("x", "y")))


def test_species_in_one_likelihood_or_in_one_each():
    parts = {"red": make_survey(1), "sika": make_survey(2)}
    surveys, culls = (pd.concat(part[i].assign(species=name) for name, part in parts.items()) for i in (0, 1))
    graph = gi.Graph.from_grid(SURVEY.groupby("site")[["x", "y"]].first())
    field = "f(site, model='besag', graph=graph, group=species, control_group={'model': 'unstructured'}, hyper=hyper)"
    env = {"graph": graph, "hyper": {"prec": gi.priors.pc_prec(1, 0.1)}}
    size = {"hyper": {"size": {"initial": 2, "fixed": True}}}
    stacked = fit(
        surveys,
        totals(culls, by="species"),
        {"lambda": f"count ~ 0 + species + {field}", "p": "~ 0 + species"},
        site=(surveys["species"] + surveys["site"].astype(str)).to_numpy(),
        control_family=size,
        env=env,
    )
    likelihoods = [
        gi.Likelihood(
            f"count ~ {field}",
            own,
            NMixtureNB(totals=totals(parts[name][1])),
            name=name,
            site="site",
            control_family=size,
        )
        for name, own in surveys.groupby("species")
    ]
    apart = quick_fit(likelihoods, env=env, control_fixed={"prec_intercept": 0.001})
    np.testing.assert_allclose(stacked.summary_random["site"], apart.summary_random["site"], atol=0.01)
    assert stacked.mlik == pytest.approx(apart.mlik, abs=0.01)
    assert "GroupRho red:sika for site" in apart.summary_hyperpar.index
    assert apart.abundance(["species", "region"], draws=50).shape == (4, 5)


def test_a_saved_fit_predicts_and_draws_as_before(tmp_path):
    result = fit(regional=totals(fraction_sd=0.03))
    result.save(tmp_path / "fit")
    for one in (result, gi.load(tmp_path / "fit")):
        np.testing.assert_allclose(one.predict(SURVEY)["mean"], result.summary_fitted_values["mean"], rtol=0.01)
        np.testing.assert_allclose(one.abundance(draws=200), result.abundance(draws=200), rtol=0.02)


def test_replicated_visits_share_their_animals(culled):
    counts = culled.sample(500, seed=0).replicate()
    assert counts.isna().all().tolist() == SURVEY["count"].isna().tolist()
    assert counts[0].corr(counts[1]) > 0.4 > abs(counts[0].corr(counts[3]))


@pytest.mark.parametrize(("rate", "p", "visits"), [(500, 0.05, 3), (4000, 0.5, 3), (20, 0.3, 300)])
def test_large_counts_and_many_visits(rate, p, visits):
    data = simulate_nmixture([rate] * 12, p, [visits] + [3] * 11, seed=3)
    result = quick_fit("count ~ 1", data, "nmix", site="site", control_fixed={"prec_intercept": {"p": 0.2}})
    fixed, total = result.sample(200, seed=0).fixed, result.abundance(draws=200)
    assert np.median(np.exp(fixed.iloc[:, 0]) * expit(fixed.iloc[:, 1])) == pytest.approx(rate * p, rel=0.2)
    assert np.isfinite(total).all(axis=None)


def test_batches_split_only_where_padding_is_dear():
    assert [len(batch) for batch in by_width(np.r_[2, 3, 4, 4])] == [4]
    assert [len(batch) for batch in by_width(np.r_[301, [4] * 50])] == [50, 1]


@pytest.mark.parametrize(
    ("counts", "reason"),
    [([[2, 5], [5, 2], [3, 4], [4, 3]], "no positive covariance"), ([[2], [5], [3], [9]], "no site has two counts")],
)
def test_a_warning_where_abundance_is_set_by_the_prior(counts, reason, culled):
    data = {"count": np.ravel(counts), "site": np.repeat(range(4), len(counts[0]))}
    with pytest.warns(gi.FitWarning, match=f"abundance from detection.*{reason}.*set by the prior"):
        gi.inla("count ~ 1", data, "nmix", site="site", control_fixed={"prec_intercept": 0.2})
    assert not [doubt for one in (culled, fit()) for doubt in one.warnings if "detection" in doubt]


def changed(column, value, row=3):
    data = SURVEY.copy()
    data.loc[row, column] = value
    return data


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(changed("count", 2.5)), "'count'.*not whole numbers: 2.5 in rows 3"),
        (lambda: fit(changed("count", -1)), "'count'.*negative"),
        (lambda: fit(changed("forest", 9.0)), "'forest'.*changes within site 1"),
        (lambda: fit(changed("wind", np.nan)), "'wind' in rows 3"),
        (lambda: fit(site=None), "needs site="),
        (lambda: fit(E=1 + 0 * SURVEY["count"]), "missing for site 2"),
        (lambda: fit(E=np.zeros(len(SURVEY))), "zero beside a positive count"),
        (lambda: fit(changed("region", "West", 5), totals()), "Site 2 .* no region.*Did you mean 'west'"),
        (lambda: fit(changed("region", None, 5), totals()), "Site 2 .* no region"),
        (lambda: fit(changed("region", "east"), totals()), "Site 1 .* different regions"),
        (lambda: fit(SURVEY[SURVEY["x"] < 2], totals()), "Region 'east' has a count, but no site"),
        (lambda: fit(regional=totals(), weights=1.0 + SURVEY["x"]), "weights.*change within region"),
        (lambda: totals(CULLS.assign(fraction=[0.2, 20])), "'fraction'.*between 0 and 1: 20.0, for region 'west'"),
        (lambda: totals(fraction=-0.1), "-0.1 is not a fraction"),
        (lambda: totals(fraction=0), "zero beside a positive count"),
        (lambda: totals(fraction_sd=2.55), "2.55 is not the standard deviation"),
        (lambda: totals(fraction=gi.priors.flat()), "logitbeta or a proper normal"),
        (lambda: totals(CULLS.assign(count=[3, 1.5])), "'count'.*not whole numbers: 1.5, for region 'west'"),
        (lambda: totals(CULLS.assign(count=[-3, 1])), "negative"),
        (lambda: totals(CULLS.assign(region="a")), "repeated"),
        (lambda: totals(count="cuont"), "Did you mean 'count'"),
        (lambda: totals(location="geometry"), "GeoDataFrame"),
        (lambda: NMixture(totals()), r"NMixture\(totals="),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(gi.InputError, match=message):
        call()
