"""A delta model in one call is the joint model that one would write out."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import gmrfinla as gi
from tests.families.exact import assert_predicts_and_reopens
from tests.support import quick_fit


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(2)
    x, g = rng.normal(size=300), np.arange(300) % 12
    effect = rng.normal(size=12)[g]
    y = (rng.random(300) < expit(x + effect)) * rng.gamma(3, np.exp(0.5 * x + 0.8 * effect) / 3)
    return pd.DataFrame({"x": x, "my site": g, "y": np.where(np.arange(300) == 0, np.nan, y)})


@pytest.mark.parametrize(
    ("family", "field", "twin"),
    [("gamma", "shared", "copy='my site', fixed=False"), ("lognormal", "separate", "model='iid', hyper=prior")],
)
def test_equals_the_two_likelihoods_written_out(data, family, field, twin, tmp_path):
    prior, before = {"prec": gi.priors.pc_prec(2, 0.1)}, data.copy()
    right = "x + f(`my site`,\n  model='iid', hyper=prior)"
    fit = quick_fit(gi.delta(f"y ~ {right}", data, family, field=field))
    positive = f"y ~ x + f(`my site`, {twin}, name='my site_positive')"
    written = quick_fit(
        [
            gi.Likelihood(f"I(y > 0) ~ {right}", data, "binomial", name="presence", env={"prior": prior}),
            gi.Likelihood(positive, data[data.y > 0], family, name="positive"),
        ]
    )
    pd.testing.assert_frame_equal(fit.summary_fixed, written.summary_fixed, atol=2e-3)
    pd.testing.assert_frame_equal(fit.summary_hyperpar, written.summary_hyperpar, rtol=0.01)
    pd.testing.assert_frame_equal(data, before)
    assert len(fit.summary_fitted_values.dropna()) == 2 * len(data)
    assert_predicts_and_reopens(fit, data, tmp_path)


def test_terms_keep_their_weights_groups_and_copies(data):
    formula = "y ~ f(g, x, model='iid', name = 'a,(b', group=t, control.group=list(model='ar1')) + f(h, copy='a,(b')"
    texts = {field: gi.delta(formula, data, field=field)[1]._formulas["mean"].text for field in ("shared", "separate")}
    assert "f(g, x, group=t, copy='a,(b', fixed=False, name='a,(b_positive')" in texts["shared"]
    assert "name='a,(b_positive', group=t, control.group=list(model='ar1'))" in texts["separate"]
    assert "f(h, copy='a,(b_positive', name='h_positive')" in texts["separate"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("x ~ 1", {}, "is negative.*rows"),
        ("I(y + 1) ~ x", {}, "both zeros and positive"),
        ("~ x", {}, "must have a response"),
        ("yy ~ x", {}, "Did you mean 'y'"),
        ("y ~ x", {"family": "poisson"}, "'gamma', 'lognormal'"),
        ("y ~ x", {"field": "share"}, "Did you mean 'shared'"),
    ],
)
def test_bad_input(data, formula, options, message):
    with pytest.raises(gi.InputError, match=message):
        gi.delta(formula, data, **options)
