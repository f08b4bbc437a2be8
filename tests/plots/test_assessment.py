import numpy as np
import pytest
from scipy.special import ndtri

import gmrfinla as gi
from tests.support import quick_fit


def test_each_likelihood_has_a_pit_histogram(joint):
    axes = gi.plots.pit(joint, bins=5)
    assert [ax.get_title() for ax in axes] == [r"\$a\$", "day"]
    for ax, name, count in zip(axes, ["$a$", "day"], [108, 50], strict=True):
        expected = np.histogram(joint.cpo[name].pit.dropna(), 5, (0, 1))[0]
        np.testing.assert_array_equal(ax.containers[0].datavalues, expected)
        assert ax.lines[0].get_ydata()[0] == count / 5


def test_residuals_skip_rows_without_a_response(joint, data):
    pit = joint.cpo["$a$"].pit.to_numpy()
    seen = np.isfinite(pit)
    for against, x in [("depth", data.depth), (None, joint.cpo["$a$"].scores["mean"])]:
        drawn = gi.plots.residuals(joint, "$a$", against=against).collections[0].get_offsets()
        np.testing.assert_allclose(drawn, np.column_stack([x, ndtri(pit)])[seen])
    labels = gi.plots.residuals(joint, "day", against="kind").get_xticklabels()
    assert [label.get_text() for label in labels] == [r"\$\bad{\$", r"\$x_1", "<script>"]
    with pytest.raises(gi.InputError, match="Did you mean 'depth'"):
        gi.plots.residuals(joint, "$a$", against="dept")
    with pytest.raises(gi.InputError, match="name of a column"):
        gi.plots.residuals(joint, "day", against=data.depth)


def test_a_comparison_shows_differences_with_two_standard_errors(data):
    table = gi.compare({"$\\flat{$": quick_fit("y ~ 1", data), "deep": quick_fit("y ~ depth", data)}, scores=False)
    ax = gi.plots.comparison(table, "lpml")
    difference, error = table[["lpml_diff", "lpml_se"]].iloc[1]
    np.testing.assert_allclose(ax.lines[0].get_xdata(), [0, difference])
    np.testing.assert_allclose(ax.collections[0].get_segments()[1][:, 0], difference + error * np.array([-2, 2]))
    assert "higher is better" in ax.get_xlabel()
    np.testing.assert_allclose(gi.plots.comparison(table, "mlik").lines[0].get_xdata(), [0, *np.diff(table.mlik)])
    with pytest.raises(gi.InputError, match="Unknown measure: 'crps'"):
        gi.plots.comparison(table, "crps")
