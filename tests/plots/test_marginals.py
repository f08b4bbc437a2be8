import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import gmrfinla as gi
from tests.support import quick_fit


def curves(ax):
    return {line.get_label(): line.get_data() for line in ax.lines}


def test_each_hyperparameter_has_a_panel_with_its_posterior(fit):
    axes = gi.plots.marginal(fit)
    assert [ax.get_xlabel() for ax in axes] == list(fit.summary_hyperpar.index)
    for ax in axes:
        x, density = curves(ax)["posterior"]
        assert np.trapezoid(density, np.log(x) if ax.get_xscale() == "log" else x) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("depth", stats.norm(0, 0.001**-0.5)),
        ("Precision for y", stats.expon(scale=1 / 5e-5)),
        ("Stdev for u", stats.expon(scale=1 / np.log(10))),
        ("Range for u", stats.invgamma(1, scale=3 * np.log(10))),
    ],
)
def test_the_prior_is_a_density_on_the_natural_scale(fit, name, law):
    x, density = curves(gi.plots.marginal(fit, name))["prior"]
    np.testing.assert_allclose(density, law.pdf(x), rtol=1e-5)


def test_a_long_tail_is_drawn_on_a_log_axis(data):
    vague = quick_fit("y ~ f(site)", data)
    ax = gi.plots.marginal(vague, "Precision for site")
    x, density = curves(ax)["prior"]
    assert (ax.get_xscale(), ax.get_ylabel()) == ("log", "density of the log")
    np.testing.assert_allclose(density, x * stats.expon(scale=2e4).pdf(x), rtol=1e-5)


def test_a_flat_prior_has_no_curve(fit, data):
    assert list(curves(gi.plots.marginal(fit, "(Intercept)"))) == ["posterior"]
    assert list(curves(gi.plots.marginal(fit, "depth", prior=False))) == ["posterior"]
    flat = quick_fit("y ~ 1", data, control_family={"hyper": {"prec": gi.priors.flat()}})
    assert list(curves(gi.plots.marginal(flat))) == ["posterior"]


def test_a_derived_quantity_has_no_prior_curve(data):
    formula = "y ~ f(day, group=year, control_group={'model': 'unstructured'}, hyper=spread)"
    grouped = quick_fit(formula, data, env={"spread": {"prec": gi.priors.pc_prec(1, 0.1)}})
    derived, own = gi.plots.marginal(grouped, ["GroupRho 2002:2004 for day", "Precision for y"])
    assert (list(curves(derived)), list(curves(own))) == (["posterior"], ["posterior", "prior"])


def test_a_marginal_draws_itself_on_given_axes(fit):
    ax, marginal = plt.subplots()[1], fit.marginals_fixed["kind[T.$x_1]"]
    assert marginal.plot(ax, color="red") is ax
    x, density = ax.lines[0].get_data()
    np.testing.assert_allclose(density, marginal.pdf(x))
    assert (ax.lines[0].get_color(), ax.get_xlabel()) == ("red", r"kind[T.\$x_1]")


def test_bad_requests_say_what_to_do(fit):
    with pytest.raises(gi.InputError, match="Did you mean 'Range for u'"):
        gi.plots.marginal(fit, "range for u")
    with pytest.raises(gi.InputError, match="4 panels, but `ax` holds 1"):
        gi.plots.marginal(fit, ax=plt.subplots()[1])
