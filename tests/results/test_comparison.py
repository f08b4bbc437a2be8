import numpy as np
import pandas as pd
import pytest

import gmrfinla as gi


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=80), "site": np.arange(80) % 16})
    return frame.assign(y=rng.poisson(np.exp(1 + 0.6 * frame["x"])), z=frame["x"] + rng.normal(size=80))


@pytest.fixture(scope="module")
def fits(data):
    return {"null": gi.inla("y ~ 1", data, "poisson"), "true": gi.inla("y ~ x", data, "poisson")}


def test_the_true_model_comes_first_on_every_measure(fits):
    table = gi.compare(fits)
    assert list(table.index) == ["true", "null"]
    assert (table.loc["null", ["dic_diff", "waic_diff", "crps_diff", "rmse_diff"]] > 0).all()
    assert (table.loc["null", ["lpml", "mlik"]] < table.loc["true", ["lpml", "mlik"]]).all()
    assert table.loc["true", "waic"] == fits["true"].waic.waic


def test_standard_errors_agree_with_the_bootstrap(fits):
    table, rows = gi.compare(fits), np.random.default_rng(1).integers(0, 80, (4000, 80))
    waic = [fit.waic.local.to_numpy()[rows].sum(axis=1) for fit in fits.values()]
    squares = [((fit.cpo.scores["observed"] - fit.cpo.scores["mean"]) ** 2).to_numpy() for fit in fits.values()]
    rmse = [np.sqrt(own[rows].mean(axis=1)) for own in squares]
    assert table.loc["null", "waic_se"] == pytest.approx(np.std(waic[0] - waic[1]), rel=0.05)
    assert table.loc["null", "rmse_se"] == pytest.approx(np.std(rmse[0] - rmse[1]), rel=0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: {"data": data.iloc[1:]}, "80 and 79 responses"),
        (lambda data: {"data": data.assign(y=data["y"] + (data.index == 7))}, "differ in rows 7"),
        (lambda data: {"data": data, "weights": np.full(80, 2.0)}, "different `weights`"),
    ],
)
def test_different_data_are_refused(data, fits, change, message):
    with pytest.raises(gi.InputError, match=message):
        gi.compare(fits | {"other": gi.inla("y ~ x", family="poisson", **change(data))})


def test_mlik_is_left_out_when_the_flat_directions_differ(data, fits):
    proper = gi.inla("y ~ x", data, "poisson", control_fixed={"prec_intercept": 0.01})
    assert "mlik" not in gi.compare(fits | {"proper": proper}, scores=False)


def test_by_likelihood_shows_where_the_gain_is(data):
    def joint(right):
        return gi.inla([gi.Likelihood("y ~ x", data, "poisson"), gi.Likelihood(f"z ~ {right}", data)])

    table = gi.compare({"with": joint("x"), "without": joint("1")}, by_likelihood=True)["waic_diff"]
    assert table["y", "without"] == pytest.approx(0, abs=1e-3)
    assert table["z", "without"] == pytest.approx(table["all", "without"], abs=1e-3)
    assert table["all", "without"] > 20


def test_refits_can_be_declined(data):
    outlier = data.assign(y=np.r_[300, data["y"][1:]])
    fit = gi.inla("y ~ x + f(site, model='iid')", outlier.assign(site=np.arange(80)), "poisson")
    with pytest.warns(gi.FitWarning, match="were not repaired"):
        table = gi.compare({"a": fit}, scores=False, refits=0)
    assert table.loc["a", "waic"] == fit.waic.waic
    assert table.notna().all(axis=None)


@pytest.mark.parametrize("argument", ["weights", "Ntrials"])
def test_rows_that_say_nothing_do_not_count_in_the_scores(data, argument):
    counts = np.arange(80) >= 20
    rows = data.assign(counts=counts * 1, y=(data["z"] > 0) * counts * 1.0)
    rows.loc[25, "y"] = np.nan
    kept, dropped = (gi.inla("y ~ x", one, "binomial", **{argument: "counts"}) for one in (rows, rows[counts]))
    np.testing.assert_allclose(*(gi.compare([fit])[["crps", "rmse"]] for fit in (kept, dropped)), rtol=0.02)
