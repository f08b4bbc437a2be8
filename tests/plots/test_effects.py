import numpy as np
import pandas as pd
import pytest

import gmrfinla as gi
from tests.support import quick_fit

LIMITS = ["0.025quant", "0.975quant"]
HELD = {"held": {"prec": gi.priors.fixed(4)}}


def assert_forest_shows(ax, table):
    np.testing.assert_allclose(ax.lines[0].get_xdata(), table["mean"])
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], table[LIMITS])


def texts(labels):
    return [label.get_text() for label in labels]


def test_coefficients_leave_out_the_intercept_unless_asked(fit):
    ax = gi.plots.coefficients(fit)
    assert_forest_shows(ax, fit.summary_fixed[1:])
    assert texts(ax.get_yticklabels()) == ["depth", r"kind[T.\$x_1]", "kind[T.<script>]"]
    assert_forest_shows(gi.plots.coefficients(fit, "(Intercept)"), fit.summary_fixed[:1])


def test_an_unordered_term_has_an_interval_for_each_label(fit):
    ax = gi.plots.effect(fit, "site")
    assert_forest_shows(ax, fit.summary_random["site"])
    assert texts(ax.get_yticklabels()) == list("abcd")


def test_a_part_and_a_copy_are_terms_too(data):
    graph = gi.Graph.from_edges([("a", "b"), ("b", "c"), ("c", "d")])
    formula = "y ~ f(site, model='bym2', graph=graph) + f(site, depth, copy='site', name='slope', fixed=False)"
    areal = quick_fit(formula, data, env={"graph": graph})
    for term in ("site/spatial", "slope"):
        assert_forest_shows(gi.plots.effect(areal, term), areal.summary_random[term])


def test_many_labels_are_ranked(data):
    many = quick_fit("y ~ f(row, hyper=held)", data.assign(row=np.arange(120) % 70), env=HELD)
    assert_forest_shows(gi.plots.effect(many, "row"), many.summary_random["row"].sort_values("mean", ascending=False))


def test_an_ordered_term_has_a_band_for_each_replicate_at_true_distances(fit, data):
    ax = gi.plots.effect(fit, "day")
    assert texts(ax.get_legend().get_texts()) == [r"kind \$\bad{\$", r"kind \$x_1", "kind <script>"]
    for kind, line, band in zip(sorted(set(data.kind)), ax.lines[:3], ax.collections, strict=True):
        table = fit.summary_random["day"].xs(kind, level=1)
        np.testing.assert_allclose(line.get_xydata(), np.column_stack([[1, 2, 3, 5, 8, 13], table["mean"]]))
        np.testing.assert_allclose(np.unique(band.get_paths()[0].vertices[:, 1]), np.unique(table[LIMITS]))


def test_a_group_and_a_replicate_can_be_chosen(data):
    formula = "y ~ f(day, model='rw1', group=year, control_group={'model': 'iid'}, replicate=site, hyper=held)"
    both = quick_fit(formula, data, env=HELD)
    ax = gi.plots.effect(both, "day", group=2002, replicate="c")
    assert ax.get_title() == "year 2002, site c"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), both.summary_random["day"]["mean"][:, 2002, "c"])


def test_dates_ordered_labels_and_a_line_mesh_keep_their_own_axes(data):
    frame = data.assign(
        date=pd.Timestamp("2020-03-01") + pd.to_timedelta(data.day, "D"),
        stage=pd.Categorical(data.site, list("dbca"), ordered=True),
    )
    spde = gi.spde_pcmatern(gi.mesh_1d([0, 10], 1), prior_range=(3, 0.1), prior_sigma=(1, 0.1))
    formula = "y ~ f(date, model='rw1', hyper=held) + f(stage, model='rw1', hyper=held) + f(depth, model=spde)"
    ordered = quick_fit(formula, frame, env=HELD | {"spde": spde})
    assert list(gi.plots.effect(ordered, "date").lines[0].get_xdata()) == sorted(set(frame.date))
    assert texts(gi.plots.effect(ordered, "stage").get_xticklabels()) == list("dbca")
    np.testing.assert_allclose(gi.plots.effect(ordered, "depth").lines[0].get_xdata(), np.arange(11))


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        ("days", {}, "Did you mean 'day'"),
        ("u", {}, "plots.field"),
        ("day", {"group": 1}, "has no groups"),
        ("day", {"replicate": "z"}, "Unknown replicate: 'z'"),
    ],
)
def test_bad_requests_say_what_to_do(fit, term, options, message):
    with pytest.raises(gi.InputError, match=message):
        gi.plots.effect(fit, term, **options)


def test_a_covariate_is_told_from_an_unknown_term(data):
    with pytest.raises(gi.InputError, match="'depth' is a fixed effect"):
        gi.plots.effect(quick_fit("y ~ scale(depth)", data), "depth")
