import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely

import gmrfinla as gi
from tests.support import quick_fit


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    image, (column, row) = np.asarray(ax.figure.canvas.buffer_rgba()), ax.transData.transform((x, y))
    return tuple(image[len(image) - int(row), int(column), :3])


@pytest.fixture
def regions():
    holed = shapely.box(0, 0, 3, 3).difference(shapely.box(1, 1, 2, 2))
    shapes = [
        holed,
        shapely.box(3, 0, 4, 3) | shapely.box(8, 0, 9, 1),
        *(shapely.box(x, 0, x + 1, 3) for x in (4, 5, 6)),
    ]
    return geopandas.GeoDataFrame({"name": list("dcbae")}, geometry=shapes, crs=32633)


def test_a_field_has_a_panel_for_each_group_on_one_scale(fit, mesh):
    axes = gi.plots.field(fit, "u")
    assert [ax.get_title() for ax in axes] == ["year 2001", "year 2002", "year 2004"]
    assert (axes[0].get_xlabel(), axes[0].get_ylabel()) == ("east", "north")
    means = fit.summary_random["u"]["mean"].unstack()
    reach = means.loc[np.unique(mesh.triangles[mesh.inner])].abs().max(axis=None)
    for ax, year in zip(axes, means, strict=True):
        np.testing.assert_allclose(ax.collections[0].get_array(), means[year])
        assert ax.collections[0].get_clim() == (-reach, reach)


def test_a_field_is_clipped_to_the_area_of_interest(fit, mesh):
    given = plt.subplots()[1]
    assert gi.plots.field(fit, "u", "sd", group=2004, ax=given, vmin=0) is given
    drawn = given.collections[0]
    np.testing.assert_allclose(drawn.get_array(), fit.summary_random["u"]["sd"][:, 2004])
    assert (len(drawn.get_paths()), drawn.norm.vmin, drawn.colorbar.ax.get_ylabel()) == (mesh.inner.sum(), 0, "sd of u")
    assert len(gi.plots.field(fit, "u", group=2004, clip=False).collections[0].get_paths()) == len(mesh.triangles)


def test_a_field_is_clipped_to_polygons(fit):
    ring = geopandas.GeoSeries([shapely.Point(5, 5).buffer(4) - shapely.Point(5, 5).buffer(1)])
    ax = gi.plots.field(fit, "u", group=2001, clip=ring, cmap="viridis")
    assert colour_at(ax, 5, 5) == colour_at(ax, 1.5, 1.5) == (255, 255, 255) != colour_at(ax, 7.5, 5)


def test_a_lattice_keeps_its_axes_apart(data):
    frame = data.assign(i=data.east // 2, j=data.north // 3)
    lattice = quick_fit("y ~ f(cbind(i, j), model='rw2d', name='u')", frame)
    image = gi.plots.field(lattice, "u").collections[0].get_array()
    np.testing.assert_allclose(image, lattice.summary_random["u"]["mean"].unstack().T)


def test_a_grid_puts_each_value_in_its_cell(fit):
    cells = fit.grid(shapely.Polygon([(0, 0), (9, 0), (0, 6)]), 1, year=2002)
    prediction = fit.predict(cells, terms="u")
    image = gi.plots.grid(prediction, "sd").collections[0].get_array()
    assert image.count() == len(cells) < image.size
    np.testing.assert_allclose(image[cells.north.astype(int), cells.east.astype(int)], prediction["sd"])


def test_scattered_points_are_dots(fit, data):
    ax = gi.plots.grid(fit.summary_fitted_values, points=data[["east", "north"]])
    np.testing.assert_allclose(ax.collections[0].get_offsets(), data[["east", "north"]])
    np.testing.assert_allclose(ax.collections[0].get_array(), fit.summary_fitted_values["mean"])


def test_a_choropleth_matches_by_label(fit, regions):
    table = fit.summary_random["site"]
    ax = gi.plots.choropleth(table, regions=regions, id="name")
    np.testing.assert_allclose(ax.collections[0].get_array().filled(np.nan), table["mean"].reindex(regions.name))
    assert (colour_at(ax, 1.5, 1.5), colour_at(ax, 6.5, 1)) == ((255, 255, 255), (191, 191, 191))
    assert colour_at(ax, 3.5, 1) == colour_at(ax, 8.5, 0.5)
    assert ax.get_xlabel() == "easting (metre)"
    own = gi.plots.choropleth(regions.assign(mean=range(5)))
    assert list(own.collections[0].get_array()) == list(range(5))


def test_meshes_show_their_edges_and_points(mesh, data):
    ax = gi.plots.mesh(mesh, data[["east", "north"]])
    assert np.isnan(ax.lines[0].get_xdata()).sum() == len(mesh.vertices) + len(mesh.triangles) - 1  # Euler's formula
    assert shapely.MultiLineString(ax.collections[0].get_segments()).length == pytest.approx(40)
    np.testing.assert_allclose(ax.collections[1].get_offsets(), data[["east", "north"]])
    line = gi.mesh_1d([0, 1], 0.25)
    np.testing.assert_allclose(gi.plots.mesh(line).lines[0].get_xdata(), line.vertices)
    longitudes = gi.plots.mesh(gi.mesh_sphere(max_edge=3000)).lines[0].get_xdata().reshape(-1, 3)
    assert 0 < np.ptp(longitudes[:, :2], axis=1).max() < 180


def test_bad_requests_say_what_to_do(fit, regions):
    table, twice = fit.summary_random["site"], pd.DataFrame({"mean": [1, 2]})
    for call, message in [
        (lambda: gi.plots.field(fit, "u", group=2003), "Unknown group: 2003"),
        (lambda: gi.plots.field(fit, "u", "means"), "Did you mean 'mean'"),
        (lambda: gi.plots.field(fit, "site"), "plots.choropleth"),
        (lambda: gi.plots.field(fit, "u", group=2001, clip=shapely.box(100, 0, 101, 1)), "does not touch"),
        (lambda: gi.plots.grid(twice), "no geometry"),
        (lambda: gi.plots.grid(twice, points=[[0, 0], [0, 0]]), "several rows"),
        (lambda: gi.plots.choropleth(table), "Give `regions`"),
        (lambda: gi.plots.choropleth(table, regions=regions), "Give `id`"),
        (lambda: gi.plots.choropleth(table, regions=regions.replace({"d": "D"}), id="name"), "Did you mean 'd'"),
        (lambda: gi.plots.choropleth(fit.summary_random["day"], regions=regions), "Choose one group"),
    ]:
        with pytest.raises(gi.InputError, match=message):
            call()
