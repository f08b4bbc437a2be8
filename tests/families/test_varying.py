"""A formula in place of a hyperparameter."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import gmrfinla as gi
from tests.families.cases import CASES
from tests.families.exact import assert_matches_quadrature, assert_predicts_and_reopens
from tests.support import assert_gradient_matches_differences, quick_fit


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    x, g = rng.uniform(-1, 1, 60), np.arange(60) % 6
    return pd.DataFrame({"x": x, "g": g, "y": rng.normal(1, np.exp(-(0.5 + 1.5 * x) / 2))})


def test_gaussian_precision_against_quadrature(data, tmp_path):
    fit = gi.inla({"mean": "y ~ 1", "precision": "~ x"}, data)

    def log_posterior(mean, level, slope):
        terms = (stats.norm.logpdf(row.y, mean, np.exp(-(level + slope * row.x) / 2)) for row in data.itertuples())
        return sum(terms) - 0.0005 * slope**2

    assert list(fit.summary_fixed.index) == ["mean/(Intercept)", "precision/(Intercept)", "precision/x"]
    assert fit.summary_hyperpar.empty
    assert_matches_quadrature(fit.summary_fixed, log_posterior, count=25, in_mean=0.05, in_sd=0.06)
    precision = fit.predict({"x": [0.0]}, predictor="precision")["0.5quant"].iloc[0]
    assert np.log(precision) == pytest.approx(fit.summary_fixed["0.5quant"].iloc[1], abs=1e-3)
    assert stats.kstest(fit.cpo.pit, "uniform").pvalue > 0.01
    assert_predicts_and_reopens(fit, data, tmp_path)


def test_gradient_with_a_term_in_each_predictor(data, backend):
    hyper = {"prec": gi.priors.loggamma(2, 0.5)}
    term = "f(g, model='iid', hyper=hyper, name='{}')"
    formulas = {"mean": "y ~ " + term.format("a"), "precision": "~ x + " + term.format("b")}
    assert_gradient_matches_differences(quick_fit(formulas, data, env={"hyper": hyper}))


@pytest.mark.parametrize(("case", "name"), [(case, name) for case in CASES for name in case.family.optional], ids=str)
def test_each_row_has_the_law_of_its_own_value(case, name):
    family, position = case.family.for_predictors((name,)), list(case.family.optional).index(name)
    observed, shifts = case.observed([0.6, 0.6] if case.name == "beta" else [2, 2]), np.array([0.0, 0.7])
    hyperparameters = list(case.family.hyperparameters(observed))
    assert hyperparameters.pop(position).scale == case.family.optional[name]
    assert list(family.hyperparameters(observed)) == hyperparameters
    eta = np.column_stack([[0.4, 0.4], case.theta[position] + shifts])
    own = family.distribution(eta[None], np.delete(case.theta, position), family.data(observed))
    for row, value in enumerate(family.link_of(name).inverse(eta[:, 1])):
        law = case.law(0.4, *case.truth[:position], value, *case.truth[position + 1 :])
        assert own.cdf(observed.y)[0, row] == pytest.approx(law.cdf(observed.y)[row])
    assert own.rvs(random_state=0).size == 2


def test_a_zero_probability_is_recovered_beside_a_size():
    rng = np.random.default_rng(4)
    x, z = rng.uniform(-1, 1, (2, 900))
    counts = rng.negative_binomial(4, 4 / (4 + np.exp(1.5 + 0.5 * x))) * (rng.random(900) > special.expit(-0.5 + z))
    fit = quick_fit({"mean": "y ~ x", "prob": "~ z"}, {"y": counts, "x": x, "z": z}, "zeroinflatednbinomial1")
    assert (abs(fit.summary_fixed["mean"] - [1.5, 0.5, -0.5, 1]) < 3 * fit.summary_fixed["sd"]).all()
    assert list(fit.summary_hyperpar.index) == ["Size for y"]
    assert 0.001 < fit.marginals_hyperpar["Size for y"].cdf(4) < 0.999


def test_an_unknown_predictor_offers_the_optional_ones(data):
    with pytest.raises(gi.InputError, match="Did you mean 'precision'"):
        gi.inla({"mean": "y ~ 1", "prec": "~ x"}, data)
    with pytest.raises(gi.InputError, match="Unknown hyperparameter"):
        gi.inla({"mean": "y ~ 1", "precision": "~ x"}, data, control_family={"hyper": {"prec": gi.priors.flat()}})
