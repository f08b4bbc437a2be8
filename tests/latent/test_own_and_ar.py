import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.sparse as sp

import gmrfinla as gi
from tests.latent.catalogue import DATA, LAPLACIAN, REGIONS
from tests.latent.dense import Formula

POSITIVE = gi.priors.loggamma(1, 1)


def leroux(labels, prec, weight):
    return prec * ((1 - weight) * sp.eye_array(len(labels)) + weight * sp.csr_array(LAPLACIAN))


def test_a_users_model_gives_the_fit_of_the_built_in_one():
    hyper = {"prec": POSITIVE, "weight": gi.priors.logitbeta(2, 2)}
    own = gi.latent.custom(leroux, hyper, bounds={"weight": (0, 1)}, labels=REGIONS)
    assert pickle.loads(pickle.dumps(own)) == own
    built_in = {
        "model": "besagproper2",
        "graph": gi.Graph(LAPLACIAN, REGIONS),
        "hyper": {"prec": {"prior": POSITIVE, "initial": 0}, "lambda": {"prior": hyper["weight"], "initial": 0}},
    }
    first, second = (
        Formula().f("region, group=season", control_group={"model": "ar1"}, **options).fit(DATA)
        for options in ({"model": own}, built_in)
    )
    assert first.summary_hyperpar.index.tolist() == [f"{n} for region" for n in ("Precision", "Weight", "GroupRho")]
    np.testing.assert_allclose(first.summary_hyperpar, second.summary_hyperpar, rtol=1e-6)
    np.testing.assert_allclose(first.summary_random["region"], second.summary_random["region"], atol=1e-6)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda prec: prec, {}, r"function of \(labels, prec\)"),
        ("identity", {}, "must be a function"),
        (lambda labels, prec: np.eye(3), {}, "8 labels"),
        (lambda labels, prec: np.tri(8), {}, "not symmetric"),
        (lambda labels, prec: -np.eye(8), {}, "positive semi-definite"),
        (lambda labels, prec: np.eye(8) * np.nan, {}, "finite"),
        (lambda labels, prec: np.outer(*[prec ** np.arange(8)] * 2), {}, "directions that change"),
        (lambda labels, prec: prec * np.eye(8) + (prec < 500), {"initial": {"prec": 1000}}, "entries that were zero"),
        (lambda labels, prec: np.eye(8), {"bounds": {"prc": (0, 1)}}, "Did you mean 'prec'"),
        (lambda labels, prec: np.eye(8), {"bounds": {"prec": (1, 0)}}, "bounds of 'prec'"),
        (lambda labels, prec: np.eye(8), {"bounds": {"prec": (0, 1)}}, "loggamma"),
        (lambda labels, prec: np.eye(8), {"initial": {"prec": -1}}, "above 0"),
        (lambda labels, prec: np.eye(8), {"labels": range(8)}, "not in the custom model's `labels`"),
    ],
)
def test_a_bad_model_is_refused(function, options, message):
    with pytest.raises(gi.InputError, match=message):
        Formula().f("step", model=gi.latent.custom(function, {"prec": POSITIVE}, **options)).fit(DATA)


def test_an_autoregression_is_recovered_with_a_lag_too_many():
    """The third partial correlation is zero, where its PC prior has a corner."""
    rng = np.random.default_rng(1)
    series = scipy.signal.lfilter([1], [1, -0.9, 0.5], rng.normal(size=500))[100:]  # ψ₁ = 0.6 and ψ₂ = −0.5
    data = pd.DataFrame({"t": range(400), "y": rng.normal(series, 0.1)})
    fit = gi.inla("y ~ f(t, model='ar', order=3)", data, control_family={"hyper": {"prec": gi.priors.fixed(100)}})
    table, truths = fit.summary_hyperpar.iloc[1:], np.array([0.6, -0.5, 0])
    assert not fit.warnings
    assert (np.abs(table["mean"] - truths) < 3 * table["sd"]).all()
    np.testing.assert_allclose(table["sd"].iloc[1:], np.sqrt((1 - truths[1:] ** 2) / 400), rtol=0.15)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_correlation_whose_mode_is_on_the_corner_of_its_prior_agrees_with_quadrature(seed):
    y, prior = np.random.default_rng(seed).normal(0, np.sqrt(2), 30), gi.priors.pc_cor0(0.5, 0.3)
    theta, lags = np.linspace(-16, 16, 641), np.abs(np.subtract.outer(range(30), range(30)))
    rho = np.tanh(theta / 2)
    covariances = rho[:, None, None] ** lags + np.eye(30)
    log_likelihood = -(np.linalg.slogdet(2 * np.pi * covariances)[1] + np.linalg.inv(covariances) @ y @ y) / 2
    weights = np.exp(log_likelihood + prior.log_density(theta)) * 0.05
    mean = np.average(rho, weights=weights)
    sd = np.sqrt(np.average((rho - mean) ** 2, weights=weights))
    one = {"prec": gi.priors.fixed(1)}
    fit = gi.inla(
        "y ~ 0 + f(t, model='ar1', hyper=hyper)",
        {"t": range(30), "y": y},
        control_family={"hyper": one},
        env={"hyper": one | {"rho": prior}},
    )
    assert not fit.warnings
    np.testing.assert_allclose(fit.summary_hyperpar.loc["Rho for t", ["mean", "sd"]], [mean, sd], atol=0.03 * sd)
    assert fit.mlik == pytest.approx(np.log(weights.sum()), abs=0.02)
