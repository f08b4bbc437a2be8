"""Missing, impossible and new rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gmrfinla as gi
from tests.formula.helpers import (
    FLAT,
    KNOWN_NOISE,
    assert_posterior,
    dense_posterior,
    design,
    exact_fit,
    observe,
    table,
)
from tests.support import quick_fit

DATA = table()
FIXED_IID = "model='iid', initial=log(4), fixed=TRUE"


def with_value(column, value, row=5, data=DATA):
    return data.assign(**{column: data[column].mask(data.index == row, value)})


@pytest.mark.parametrize("column", ["x", "g", "z", "k", "h"])
def test_a_missing_covariate_is_named_or_dropped_as_if_deleted(column):
    formula = f"scale(y) ~ poly(x, 2) + g + f(k, {FIXED_IID}, replicate=h)"
    data = with_value(column, None, data=DATA.convert_dtypes())
    with pytest.raises(gi.InputError, match=f"column '{column}' in rows 5.*na_action='drop'"):
        exact_fit(formula, data, offset="z")
    with pytest.warns(gi.FitWarning, match=f"Left out 1 rows.*'{column}' in rows 5"):
        dropped = gi.inla(formula, data, offset="z", na_action="drop", control_family=KNOWN_NOISE)
    deleted = exact_fit(formula, DATA.drop(index=5), offset="z")
    pd.testing.assert_frame_equal(dropped.summary_fitted_values, deleted.summary_fitted_values, rtol=1e-8)
    pd.testing.assert_frame_equal(dropped.summary_random["k"], deleted.summary_random["k"], rtol=1e-8)


def test_arrays_lose_the_rows_that_the_data_lose():
    weights, kept = DATA.k.to_numpy() / 10, DATA.index != 5
    arguments = {"weights": weights, "env": {"w": DATA.z.to_numpy()}, "na_action": "drop", "control_fixed": FLAT}
    fit = exact_fit("y ~ x + w", with_value("x", np.nan), **arguments)
    matrix = np.c_[np.ones(24), DATA.x, DATA.z] * np.sqrt(weights)[:, None]
    assert_posterior(fit.summary_fixed, dense_posterior(matrix[kept], (DATA.y * np.sqrt(weights))[kept]))


@pytest.mark.parametrize("text", ["x.fillna(0)", "ifelse(is.na(x), 0, x)", "ifelse(!is.na(x) & x > 0, x, 0)"])
def test_a_formula_may_fill_a_gap_itself(text):
    data = with_value("x", np.nan)
    np.testing.assert_array_equal(design(f"y ~ 0 + {text}", data).iloc[:, 0], data.x.fillna(0))


def test_a_gap_that_is_not_filled_is_not_read_as_false():
    with pytest.raises(gi.InputError, match="rows 5"):
        design("y ~ I(is.na(x) + (x > 3))", with_value("x", np.nan))


@pytest.mark.parametrize("response", ["y", "y > 2", "scale(y)", "ifelse(y > 2, 1, 0)", "ifelse(row == 5, NA, x)"])
def test_a_missing_response_stays_missing(response):
    data = with_value("y", np.nan).assign(row=range(24))
    assert np.flatnonzero(~observe(f"{response} ~ z", data).observed.seen).tolist() == [5]


def test_a_missing_response_is_predicted_on_the_response_scale():
    data = with_value("k", np.nan)
    fitted = quick_fit("k ~ 0 + g", data, "poisson", control_fixed=FLAT).summary_fitted_values["mean"]
    assert fitted[5] == pytest.approx(data.k[data.g == "C"].mean(), rel=1e-3)  # the mean of a gamma posterior


@pytest.mark.parametrize(
    ("family", "column", "value", "arguments"),
    [
        ("poisson", "k", -1, {}),
        ("binomial", "k", 41, {"Ntrials": 40}),
        ("gamma", "k", 0, {}),
        ("poisson", "x", 0, {"E": "x"}),
        ("poisson", "x", -1, {"E": "x"}),
        ("poisson", "x", np.inf, {"E": "x"}),
        ("gaussian", "x", -1, {"weights": "x"}),
        ("gaussian", "x", -np.inf, {"offset": "x"}),
        ("gaussian", "z", np.inf, {}),
        ("gaussian", "k", np.inf, {}),
    ],
)
def test_impossible_values_are_refused_with_their_column_and_row(family, column, value, arguments):
    with pytest.raises(gi.InputError, match=f"'{column}'.* rows 5\\."):
        observe("k ~ z", with_value(column, value), family=family, **arguments)


def test_one_training_row_predicts_its_fitted_value_in_every_likelihood():
    parts = {"a": DATA[:12], "b": DATA[12:].query("g != 'A'")}
    likelihoods = [
        gi.Likelihood("y ~ scale(x) + g + poly(z, 2)", rows, name=name, control_family=KNOWN_NOISE)
        for name, rows in parts.items()
    ]
    fit = quick_fit(likelihoods)
    for name, rows in parts.items():
        assert_posterior(fit.predict(rows[3:4], likelihood=name), fit.summary_fitted_values.loc[name][3:4])


def test_an_unseen_level_is_an_error_if_fixed_and_the_prior_if_random():
    new = pd.DataFrame({"g": ["D"]})
    with pytest.raises(gi.InputError, match="'g' has levels that the fit has no coefficient for: 'D' in rows 0"):
        exact_fit("y ~ g", DATA).predict(new)
    fit = exact_fit(f"y ~ f(g, {FIXED_IID})", DATA)
    mean, sd = fit.summary_fixed.iloc[0, :2]
    assert_posterior(fit.predict(new), [[mean, np.sqrt(sd**2 + 1 / 4)]])


@pytest.mark.parametrize(
    ("right", "arguments"), [("1", {"E": "area"}), ("offset(log(area))", {}), ("1", {"offset": "log"})]
)
def test_exposures_scale_expected_counts_cross_validation_and_simulation(right, arguments):
    data = pd.DataFrame({"area": [1, 100] * 10, "count": [19, 2000, 21, 2000] * 5}).assign(log=lambda d: np.log(d.area))
    fit = quick_fit(f"count ~ {right}", data, "poisson", **arguments)
    np.testing.assert_allclose(fit.predict(data[:2], exposure=True)["mean"], [20, 2000], rtol=1e-4)
    np.testing.assert_allclose(fit.sample(400, seed=1).replicate().mean()[:2], [20, 2000], rtol=0.04)
    others = data.sum() - data  # a flat prior on the log rate leaves a gamma, and so a negative binomial
    exact = stats.nbinom.pmf(data["count"], others["count"], others.area / data.area.sum())
    np.testing.assert_allclose(fit.cpo.cpo, exact, rtol=2e-3)


def test_a_year_of_zeros_gives_a_finite_fit_and_a_warning():
    data = DATA.assign(year=DATA.g.map({"A": 2001, "B": 2002, "C": 2003}))
    for year in (2001, 2002):
        with pytest.warns(gi.FitWarning, match="Separation"):
            fit = gi.inla("k ~ factor(year)", data.assign(k=data.k * (data.year != year)), "poisson")
        assert np.isfinite(fit.summary_fixed.to_numpy()).all()
        others = data.year != year
        means = data.groupby("year").k.transform("mean")
        np.testing.assert_allclose(fit.summary_fitted_values["0.5quant"][others], means[others], rtol=0.02)
