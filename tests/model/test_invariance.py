"""What must never change a fit."""

import numpy as np
import pandas as pd
import pytest

import gmrfinla as gi
from tests.formula.helpers import assert_posterior
from tests.support import quick_fit

FORMULA = """count ~ poly(x, 2) + habitat * scale(z) + offset(log(effort))
    + f(site, model='iid', hyper=prior) + f(year, model='rw1', hyper=prior)"""
ARGUMENTS = {"env": {"prior": {"prec": gi.priors.pc_prec(1, 0.1)}}}
SHARED = ["(Intercept)", "poly(x, 2)", "habitat", "scale(z)", "habitat:scale(z)"]


def survey(rng, rows=60):
    data = pd.DataFrame({"x": rng.normal(size=rows), "z": rng.normal(size=rows), "effort": rng.uniform(1, 3, rows)})
    site, year = rng.integers(8, size=rows), rng.choice([2001, 2002, 2004, 2009], rows)
    data = data.assign(habitat=rng.choice(["bog", "fen", "wood"], rows), site=[f"s{i}" for i in site], year=year)
    count = rng.poisson(data.effort * np.exp(1 + 0.3 * data.x + rng.normal(0, 0.5, 8)[site] + 0.1 * (year - 2004)))
    return data.assign(count=np.where(np.arange(rows) < 3, np.nan, count), weight=rng.choice([0.5, 1, 2], rows))


def assert_same(first, second, fitted):
    assert list(first.summary_fixed.index) == list(second.summary_fixed.index)
    assert_posterior(first.summary_fixed, second.summary_fixed, 1e-6)
    assert_posterior(first.summary_fitted_values, fitted.sort_index(), 1e-6)
    for name in ("site", "year"):
        pd.testing.assert_frame_equal(first.summary_random[name], second.summary_random[name], atol=1e-6)
    assert first.mlik == pytest.approx(second.mlik, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_shuffling_rows_never_changes_a_fit(seed):
    rng = np.random.default_rng(seed)
    data = survey(rng)
    whole, shuffled = (
        quick_fit(FORMULA, rows, "poisson", weights="weight", **ARGUMENTS)
        for rows in (data, data.sample(frac=1, random_state=rng))
    )
    assert_same(whole, shuffled, shuffled.summary_fitted_values)


@pytest.mark.parametrize("split", ["x > 0.3", "habitat == 'bog'", "year < 2004"])
def test_splitting_a_likelihood_in_two_never_changes_a_fit(split):
    data = survey(np.random.default_rng(len(split)))
    parts = [
        gi.Likelihood(FORMULA, rows, "poisson", weights="weight", name=str(k))
        for k, rows in data.groupby(data.eval(split))
    ]
    two = quick_fit(parts, shared=SHARED, **ARGUMENTS)
    whole = quick_fit(FORMULA, data, "poisson", weights="weight", **ARGUMENTS)
    assert_same(whole, two, two.summary_fitted_values.droplevel(0))
