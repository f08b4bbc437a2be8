"""Fixed effects: their priors, their sharing, and their conditioning."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg

import gmrfinla as gi
from tests.formula.helpers import KNOWN_NOISE, assert_posterior, dense_posterior, exact_fit, table
from tests.support import quick_fit

DATA = table()
ONES, IS_B, IS_C = np.ones(24), DATA.g == "B", DATA.g == "C"


def joint(first, second, other=DATA, **arguments):
    parts = {"a": (first, DATA), "b": (second, other)}
    return quick_fit(
        [gi.Likelihood(*part, name=k, control_family=KNOWN_NOISE) for k, part in parts.items()], **arguments
    )


@pytest.mark.parametrize(
    ("control", "precisions", "means"),
    [
        ({"prec": 2, "mean": 1, "prec.intercept": 3, "mean_intercept": -1}, [3, 2, 2, 2], [-1, 1, 1, 1]),
        ({"prec": {"x": 50, "default": 4}, "mean": {"x": 2}}, [0, 50, 4, 4], [0, 2, 0, 0]),
        ({"prec": {"g": 5, "g[T.C]": 9}}, [0, 0.001, 5, 9], [0, 0, 0, 0]),
        ({"prior": {"x": gi.priors.normal(mean=1, prec=7)}}, [0, 7, 0.001, 0.001], [0, 1, 0, 0]),
    ],
)
def test_control_fixed_sets_the_priors(control, precisions, means):
    expected = dense_posterior(np.c_[ONES, DATA.x, IS_B, IS_C], DATA.y, precisions, np.array(means))
    assert_posterior(exact_fit("y ~ x + g", DATA, control_fixed=control).summary_fixed, expected)


def test_a_factor_is_found_whatever_its_levels_are_called():
    data = DATA.assign(g=DATA.g.map({"A": "09:00", "B": "10:30", "C": "[late]"}))
    expected = dense_posterior(np.c_[ONES, IS_B, IS_C], DATA.y, [0, 5, 5])
    assert_posterior(exact_fit("y ~ g", data, control_fixed={"prec": {"g": 5}}).summary_fixed, expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"control_fixed": {"precision": 1}}, "Did you mean 'prec'"),
        ({"control_fixed": {"prec": {"X": 1}}}, "Did you mean 'x'"),
        ({"control_fixed": {"prec": -1}}, "must be positive"),
        ({"control_fixed": {"mean": "a"}}, "prior mean of x"),
        ({"shared": ["X"]}, "Did you mean 'x'"),
        ({"shared": True}, "list of the names"),
        ({"ntrials": 1}, "Did you mean 'Ntrials'"),
        ({"E": "x"}, "does not use `E`"),
        ({"family": "poison"}, "Did you mean 'poisson'"),
        ({"weights": "K"}, "Did you mean 'k'"),
        ({"weights": [1, 2]}, "each of 24 rows"),
    ],
)
def test_a_wrong_argument_gets_the_nearest_right_one(arguments, message):
    with pytest.raises(gi.InputError, match=message):
        gi.inla("y ~ x", DATA, **arguments)


def test_a_shared_slope_is_one_coefficient_and_priors_go_by_likelihood():
    control = {"prec": {"b": 3, "x": 2}, "prec_intercept": {"a": 5}}
    fixed = joint("y ~ x + z", "k ~ x + z", shared=["x"], control_fixed=control).summary_fixed
    own = np.c_[ONES, DATA.z]
    matrix = np.c_[scipy.linalg.block_diag(own, own), np.tile(DATA.x, 2)]
    expected = dense_posterior(matrix, np.r_[DATA.y, DATA.k], [5, 0.001, 0, 3, 2])
    assert_posterior(fixed.loc[["a/(Intercept)", "a/z", "b/(Intercept)", "b/z", "x"]], expected)


def test_a_factor_in_one_likelihood_has_the_contrasts_that_it_has_alone():
    for fixed, name in ((joint("y ~ g", "k ~ x").summary_fixed, "a"), (joint("k ~ x", "y ~ g").summary_fixed, "b")):
        rows = [f"{name}/{column}" for column in ("(Intercept)", "g[T.B]", "g[T.C]")]
        assert_posterior(fixed.loc[rows], dense_posterior(np.c_[ONES, IS_B, IS_C], DATA.y, [0, 0.001, 0.001]))


def test_a_shared_factor_has_one_baseline_and_a_shared_scale_one_unit():
    other = DATA[DATA.g != "A"].assign(x=lambda d: 3 * d.x)
    fit = joint("y ~ g + scale(x)", "k ~ g + scale(x)", other, shared=["g", "scale(x)"])
    both, second = pd.concat([DATA, other]), np.arange(40) >= 24
    matrix = np.c_[~second, both.g == "B", both.g == "C", (both.x - both.x.mean()) / both.x.std(), second]
    expected = dense_posterior(matrix, np.r_[DATA.y, other.k], [0, 0.001, 0.001, 0.001, 0])
    assert_posterior(fit.summary_fixed, expected)
    np.testing.assert_allclose(fit.predict(other[:1], likelihood="b")["mean"], matrix[24] @ expected[:, 0])


def test_sharing_that_does_not_happen_is_reported():
    assert "'x:z', which only one formula has" in joint("y ~ x:z", "k ~ z:x", shared=["x:z"]).warnings[0]


@pytest.mark.parametrize("shift", [1e6, 1e9])
def test_a_covariate_far_from_zero_keeps_its_digits(shift):
    data = DATA.assign(x=DATA.x + shift)
    fit = exact_fit("y ~ x", data)
    centred = np.c_[ONES, data.x - shift]  # the intercept is flat, so this is the same model
    expected = dense_posterior(centred, DATA.y, [0, 0.001])
    assert_posterior(fit.summary_fixed[1:], expected[1:], 1e-6)
    np.testing.assert_allclose(fit.summary_fitted_values["mean"], centred @ expected[:, 0], atol=1e-6)
    assert not fit.warnings


def test_a_large_covariate_in_a_count_model_gives_the_fit_of_a_small_one():
    far, near = (quick_fit("k ~ x", DATA.assign(x=DATA.x + shift), "poisson") for shift in (1e6, 0))
    assert_posterior(far.summary_linear_predictor, near.summary_linear_predictor, 1e-6)


def test_collinear_covariates_are_named_and_still_fit():
    fit = exact_fit("y ~ x + z + k + I(x - 2*z)", DATA)
    assert "'x', 'z', 'I(x - 2*z)' are collinear" in fit.warnings[0]
    matrix = np.c_[ONES, DATA.x, DATA.z, DATA.k, DATA.x - 2 * DATA.z]
    assert_posterior(fit.summary_fixed, dense_posterior(matrix, DATA.y, [0, *[0.001] * 4]))


def test_a_coefficient_that_no_response_informs_is_named():
    assert "'g[T.C]' are zero in every row" in exact_fit("y ~ g", DATA.assign(y=DATA.y.mask(IS_C))).warnings[0]
    assert "are collinear" in exact_fit("y ~ g", DATA.assign(y=DATA.y.mask(DATA.g == "A"))).warnings[0]
    assert "'g' has no coefficient" in exact_fit("y ~ x + g", DATA[IS_B]).warnings[0]
    assert "are zero in every row" in exact_fit("y ~ I(g == 'b')", DATA).warnings[0]
