import numpy as np
import pandas as pd
import pytest
from scipy.signal import convolve2d

import gmrfinla as gi
from gmrfinla.ecology.spread import Landscape


def grid(columns, rows):
    y, x = np.divmod(np.arange(columns * rows), columns)
    return pd.DataFrame({"cell": np.arange(columns * rows) + 1, "x": 2.0 * x, "y": 2.0 * y})


def test_a_year_of_dispersal_matches_direct_convolution():
    offsets = np.hypot(*np.mgrid[-1:2, -1:2])
    step = np.exp(-1.852 * offsets) / np.exp(-1.852 * offsets).sum()
    kernel = np.ones((1, 1))
    for _ in range(16):
        kernel = convolve2d(kernel, step)
    kilometres = 2 * np.hypot(*np.mgrid[-16:17, -16:17])
    direct = [np.sum(kernel * kilometres), np.sqrt(np.sum(kernel * kilometres**2))]
    ours = Landscape(grid(33, 33)).dispersal_distance(-1.852 / 2).iloc[33 * 33 // 2]
    np.testing.assert_allclose(ours, direct, rtol=1e-10)
    assert ours.round(2).tolist() == [5.61, 6.35]


def test_edges_reflect_and_animals_weigh_the_destination():
    cells = grid(4, 3).drop(index=[5, 11]).assign(forest=np.cos(np.arange(10)))
    apart = np.hypot(*(cells[name].to_numpy()[:, None] - cells[name].to_numpy() for name in "xy"))
    weights = np.exp(-0.7 * apart + cells.forest.to_numpy()) * (apart < 3)
    expected = np.linalg.matrix_power(weights / weights.sum(axis=1, keepdims=True), 5)
    landscape = Landscape(cells, steps=5)
    np.testing.assert_allclose(landscape.dispersal(-0.7, "forest"), expected, atol=1e-14)
    by_label = cells.set_index("cell").forest[::-1]
    np.testing.assert_allclose(landscape.dispersal(-0.7, by_label), expected, atol=1e-14)


def test_a_graph_is_matched_by_label():
    cells = pd.DataFrame({"cell": ["c", "a", "b"], "x": [0.0, 1.0, 5.0], "y": 0.0})
    graph = gi.Graph.from_edges([("a", "c")], labels=["b"])
    kernel = Landscape(cells, graph=graph, steps=1).dispersal(-1.0)
    assert kernel.loc["b", "b"] == 1
    assert kernel.loc["a", "c"] == pytest.approx(1 / (1 + np.e))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"cell": [1, 2, 2, 3]}, {}, "repeated or missing labels: 2 in rows 2"),
        ({"x": [0, 2, np.nan, 2]}, {}, "'x' of `cells` must hold finite numbers"),
        ({"km2": [1, 0, 1, 1]}, {"area": "km2"}, "must be positive, but has: 0 in rows 1"),
        ({"zone": 1}, {"unit": "zones"}, "Did you mean 'zone'"),
        ({}, {"steps": 0}, "`steps` must be"),
        ({}, {"graph": gi.Graph.from_edges([(1, 2), (2, 3)])}, "lacks the cells 4"),
    ],
)
def test_bad_cells_are_named(columns, options, message):
    with pytest.raises(gi.InputError, match=message):
        Landscape(grid(2, 2).assign(**columns), **options)
