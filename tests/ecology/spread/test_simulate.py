import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gmrfinla as gi
from gmrfinla.ecology.spread import Landscape, simulate_spread

COPIES = 3000


@pytest.fixture(scope="module")
def pairs():
    """Many separate pairs of cells, each a unit, so that one run gives many replicates."""
    cell = np.arange(2 * COPIES)
    cells = pd.DataFrame({"cell": cell, "x": cell % 2, "y": cell // 2, "unit": cell // 2})
    return Landscape(cells, unit="unit", graph=gi.Graph.from_edges(cell.reshape(-1, 2)), steps=3)


def test_under_a_rate_next_year_is_independent_poisson(pairs):
    plan = pd.DataFrame({"year": 1, "unit": range(COPIES), "rate": 0.25})
    run = simulate_spread(pairs, np.tile([6, 0], COPIES), [1, 2], growth=1.5, distance=-2, harvest=plan, seed=1)
    later = run.abundance[run.year == 2].to_numpy().reshape(-1, 2)
    shot = run.shot[run.year == 1].to_numpy()[::2]
    moved = (1 - np.tanh(1.0) ** 3) / 2  # a two-state chain, after three steps
    for sample, mean in zip([*later.T, shot], [6.75 * (1 - moved), 6.75 * moved, 2.25], strict=True):
        expected = np.diff(np.r_[0, stats.poisson.cdf(np.arange(7), mean), 1]) * COPIES
        assert stats.chisquare(np.bincount(np.minimum(sample, 7)), expected).pvalue > 0.001
    assert np.abs(np.corrcoef([*later.T, shot]) - np.eye(3)).max() < 4 / np.sqrt(COPIES)


def test_a_quota_is_shared_by_abundance_and_cannot_exceed_it(pairs):
    plan = pd.DataFrame({"year": 1, "unit": range(COPIES), "shot": 4})
    run = simulate_spread(pairs, np.tile([3, 1], COPIES), [1, 2], growth=1, distance=-1, harvest=plan, seed=2)
    shot = run.shot[run.year == 1].to_numpy().reshape(-1, 2)
    left = run.abundance[run.year == 2].to_numpy().reshape(-1, 2).sum(axis=1)
    assert shot.sum(axis=1).max() == 4
    assert not left[shot.sum(axis=1) < 4].any()
    assert shot[:, 0].sum() / shot.sum() == pytest.approx(0.75, abs=0.02)
    assert np.mean(shot.sum(axis=1) + left) == pytest.approx(4, abs=8 / np.sqrt(COPIES))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": 1.5}, "negative or fractional"),
        ({"initial": [1, 2]}, "a value for each of the 6000 cells"),
        ({"growth": -0.1}, "not its log"),
        ({"years": [1, 2, 4]}, "gap or a step back after 2"),
        ({"harvest": {"year": [1], "unit": [-5], "shot": [1]}}, "units with no cells: -5"),
        ({"harvest": {"year": [9], "unit": [0], "shot": [1]}}, "years to plan, 1, 2, but has: 9"),
        ({"harvest": {"year": [1, 1], "unit": [0, 0], "shot": [1, 2]}}, "twice in one year"),
        ({"harvest": {"year": [1], "unit": [0], "rate": [20]}}, "between 0 and 1"),
        ({"harvest": {"year": [1], "unit": [0], "culled": [2]}}, "both or neither"),
        ({"growth": 1e9}, "grows beyond"),
    ],
)
def test_bad_input_is_named(pairs, changes, message):
    with pytest.raises(gi.InputError, match=message):
        simulate_spread(pairs, **{"initial": 1, "years": [1, 2], "growth": 1, "distance": -1} | changes)
