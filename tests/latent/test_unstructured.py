import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gmrfinla as gi
from gmrfinla.latent.unstructured import unstructured
from gmrfinla.priors.covariance import LKJ, Wishart
from gmrfinla.priors.hyperparameter import precision
from tests.latent.catalogue import DATA, GRAPH, MODELS
from tests.latent.dense import Formula, held

R = np.array([[2, 0.5, 0, 0], [0.5, 1, -0.3, 0], [0, -0.3, 1, 0.2], [0, 0, 0.2, 3]])
THETAS = np.random.default_rng(0).normal(size=(3, 10))


def four_groups(prior):
    return unstructured(pd.Series(list("abcd")), prior=prior, _variance=precision()).model


def matrix(model, theta):
    return model.pattern.matrix(model.precision(theta)).toarray()


def correlations(model, theta):
    covariance = np.linalg.inv(matrix(model, theta))
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def log_jacobian(function, point):
    columns = [(function(point + step) - function(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    return np.linalg.slogdet(columns)[1]


def log_priors(model, theta):
    return np.array([one.prior.log_density(value) for one, value in zip(model.hyperparameters, theta, strict=True)])


@pytest.mark.parametrize("theta", THETAS)
def test_the_independent_priors_amount_to_the_wishart_density(theta):
    model = four_groups(Wishart(5.5, R))
    jacobian = log_jacobian(lambda point: matrix(model, point)[np.tril_indices(4)], theta)
    exact = stats.wishart(5.5, np.linalg.inv(R)).logpdf(matrix(model, theta))
    assert log_priors(model, theta).sum() - jacobian == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("eta", [1, 2.5])
def test_the_independent_priors_amount_to_the_lkj_density(eta):
    model, constants = four_groups(LKJ(eta)), []
    for theta in THETAS:
        jacobian = log_jacobian(lambda z: correlations(model, np.r_[0, 0, 0, 0, z])[np.triu_indices(4, 1)], theta[4:])
        kernel = (eta - 1) * np.linalg.slogdet(correlations(model, theta))[1]
        constants.append(log_priors(model, theta)[4:].sum() - jacobian - kernel)
    volume = 32 * np.pi**2 / 27  # of the 4 × 4 correlation matrices
    np.testing.assert_allclose(constants, -np.log(volume) if eta == 1 else constants[0], atol=1e-6)


@pytest.mark.parametrize("prior", [LKJ(), Wishart(R=R)])
def test_what_is_reported_is_that_of_the_covariance(prior):
    model = four_groups(prior)
    derived = model.derived(THETAS)
    for row, theta in enumerate(THETAS):
        reported = [
            derived[one.name][row] if one.name in derived else one.scale.to_natural(value)
            for one, value in zip(model.hyperparameters, theta, strict=True)
        ]
        variances = np.diag(np.linalg.inv(matrix(model, theta)))
        np.testing.assert_allclose(reported, np.r_[1 / variances, correlations(model, theta)[np.triu_indices(4, 1)]])
        assert model.log_determinant(theta) == pytest.approx(np.linalg.slogdet(matrix(model, theta))[1])


@pytest.mark.parametrize("prior", ["lkj", "wishart"])
def test_a_covariance_is_recovered_by_label(prior):
    sds, rho = np.array([2, 1, 0.5]), np.array([[1, 0.7, -0.4], [0.7, 1, 0], [-0.4, 0, 1]])
    rng = np.random.default_rng(1)
    effects = rng.multivariate_normal(np.zeros(3), rho * np.outer(sds, sds), 200)
    species = pd.Categorical(np.tile(["sika", "red", "fallow"], 200), ["sika", "red", "fallow"])
    data = pd.DataFrame({"site": np.repeat(range(200), 3), "species": species, "y": rng.normal(effects.ravel(), 0.05)})
    fit = gi.inla(
        "y ~ 1 + f(site, group=species, name='u', control_group=control)",
        data,
        control_family={"hyper": held(prec=400)},
        env={"control": {"model": "unstructured", "prior": prior}},
    )
    truths = {f"Precision {name} for u": value for name, value in zip(species.categories, sds**-2.0, strict=True)}
    truths |= {"GroupRho sika:red for u": 0.7, "GroupRho sika:fallow for u": -0.4, "GroupRho red:fallow for u": 0}
    table = fit.summary_hyperpar
    assert table.index.tolist() == list(truths)
    assert ((table["mean"] - pd.Series(truths)).abs() < 3 * table["sd"]).all()
    seen = np.corrcoef(effects.T)[np.triu_indices(3, 1)]
    np.testing.assert_allclose(table["mean"][3:], seen, atol=0.02)
    np.testing.assert_allclose(table["sd"][3:], (1 - seen**2) / np.sqrt(200), rtol=0.12)


def test_on_a_field_each_group_has_an_sd_with_the_fields_prior():
    case = MODELS["matern"]
    formula = Formula().f(
        f"{case.index}, group=species", name="u", control_group={"model": "unstructured"}, **case.free
    )
    fit = formula.fit(DATA)
    assert fit.summary_hyperpar.index[:4].tolist() == [
        "Range for u",
        *(f"Stdev {s} for u" for s in ("fallow", "red", "sika")),
    ]
    priors = {one.name: one.prior for one in fit._assembly.model.hyperparameters}
    assert priors["Stdev red for u"] == gi.priors.pc_sigma(1, 0.3)


@pytest.mark.parametrize(
    ("options", "control", "message"),
    [
        ({"model": "bym", "graph": GRAPH}, {}, "bym2 in place of bym"),
        ({"hyper": {"prec": gi.priors.pc_prec(1, 0.1)}}, {"prior": "wishart"}, "together"),
        ({}, {"prior": "wishart", "param": 2}, "above 2"),
        ({}, {"prior": Wishart(R=R)}, "for 4 groups, but there are 3"),
        ({}, {"prior": "wishart", "param": (5, [[1, 2], [2, 1]])}, "positive definite"),
        ({}, {"prior": "lkj", "param": 0}, "above 0"),
        ({}, {"prior": "lkg"}, "Did you mean 'lkj'"),
        ({}, {"prior": gi.priors.normal(0, 1)}, "priors.lkj"),
        ({}, {"values": range(40)}, "2 to 12 labels"),
    ],
)
def test_bad_options(options, control, message):
    with pytest.raises(gi.InputError, match=message):
        Formula().f("region, group=species", control_group={"model": "unstructured"} | control, **options).fit(DATA)
