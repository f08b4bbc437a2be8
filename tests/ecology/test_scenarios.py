"""Pooled scenarios, against separate fits."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import gmrfinla as gi
from gmrfinla.ecology import NMixtureNB, RegionalTotals, pool_scenarios, simulate_nmixture

FRACTIONS = pd.DataFrame({"fraction[a]": [0.13, 0.26], "fraction[b]": [0.22, 0.15]}, ["low", "high"])


def fit(fraction, fraction_sd):
    survey = simulate_nmixture(np.full(24, 12), 0.4, np.resize([2, 0], 24), size=3, seed=1)
    survey = survey.assign(region=np.where(survey["site"] < 12, "a", "b"), forest=np.cos(survey["site"]))
    culls = {"region": ["a", "b"], "count": [27, 33], "fraction": fraction}
    totals = RegionalTotals(culls, count="count", region="region", fraction="fraction", fraction_sd=fraction_sd)
    return gi.inla(
        "count ~ forest",
        survey,
        NMixtureNB(totals=totals),
        site="site",
        control_family={"hyper": {"size": gi.priors.normal(mean=1, prec=2)}},
        control_fixed={"prior": gi.priors.laplace(0, 0.5)},
        control_inla={"int_strategy": "ccd"},
    )


@pytest.fixture(scope="module")
def joint():
    return fit([0.2, 0.2], 0.04)


@pytest.fixture(scope="module")
def separate():
    return [fit(row, 0).sample(1500, seed=1) for row in FRACTIONS.to_numpy()]


@pytest.mark.parametrize("refit", [False, True])
def test_the_pool_is_the_mixture_of_separate_fits(joint, separate, refit):
    pooled = pool_scenarios(joint, FRACTIONS, draws=1500, refit=refit)
    found = pd.concat([pooled.summary_fixed, pooled.summary_hyperpar, pooled.abundance("region")])
    draws = pd.concat(pd.concat([one.fixed, one.hyperpar, one.abundance("region")], axis=1) for one in separate)
    assert found.index.tolist() == draws.columns.tolist()
    assert ((found["mean"] - draws.mean()) / draws.std()).abs().max() < 0.1
    np.testing.assert_allclose(found["sd"], draws.std(), rtol=0.1)
    by_scenario = pooled.abundance_draws("region").groupby("scenario", sort=False).mean()
    np.testing.assert_allclose(by_scenario, [one.abundance("region").mean() for one in separate], rtol=0.02)


class Shipping(ThreadPoolExecutor):
    """Threads that get only what a process would."""

    def submit(self, function, *arguments):
        function, arguments = pickle.loads(pickle.dumps((function, arguments)))
        return super().submit(function, *arguments)


def test_an_executor_gives_the_same_numbers(joint):
    with Shipping(2) as executor:
        shared = pool_scenarios(joint, 3, draws=4, executor=executor, seed=5)
    alone = pool_scenarios(joint, 3, draws=4, seed=5)
    pd.testing.assert_frame_equal(shared.abundance_draws("site"), alone.abundance_draws("site"))
    pd.testing.assert_frame_equal(shared.summary_fixed, alone.summary_fixed, atol=1e-8)
    assert alone.fractions.stack().between(0.08, 0.35).all()
    assert (alone.abundance_draws("site", unseen=True) >= 0).all(axis=None)


def test_bad_scenarios_are_named(joint):
    with pytest.raises(gi.InputError, match="no uncertain fraction"):
        pool_scenarios(fit([0.2, 0.2], 0))
    with pytest.raises(gi.InputError, match=r"up to 1 for 'fraction\[b\]'"):
        pool_scenarios(joint, FRACTIONS.iloc[:, :1])
    with pytest.raises(gi.InputError, match="`scenarios` must be a whole number"):
        pool_scenarios(joint, 0)
