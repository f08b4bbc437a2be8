import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from gmrfinla.mesh import Mesh, MeshError, OutsideMesh, mesh_2d


def points_in(mesh, weights):
    return np.einsum("tk,tkd->td", weights, mesh.vertices[mesh.triangles])


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1000, 5e6), (1e-6, 0)])
def test_points_get_the_weights_that_made_them(graded, scale, shift):
    mesh = Mesh(graded.vertices * scale + shift, graded.triangles)
    weights = np.random.default_rng(0).dirichlet([2, 2, 2], len(mesh.triangles))
    expected = np.zeros((len(weights), len(mesh.vertices)))
    np.put_along_axis(expected, mesh.triangles, weights, axis=1)
    np.testing.assert_allclose(mesh.projector(points_in(mesh, weights)).toarray(), expected, atol=1e-6)


def test_linear_functions_are_reproduced_over_several_chunks(graded):
    points = np.random.default_rng(1).uniform(0, [1, 0.6], (100_000, 2))
    projector = graded.projector(points)
    np.testing.assert_allclose(projector @ (3 + graded.vertices @ [2, -5]), 3 + points @ [2, -5], atol=1e-10)
    assert projector.data.min() > 0


@pytest.mark.parametrize("shift", [0, 5e6])
def test_vertices_and_edges_are_inside(graded, shift):
    mesh = Mesh(graded.vertices @ [[0.8, 0.6], [-0.6, 0.8]] * 100 + shift, graded.triangles)
    on_edges = [points_in(mesh, np.tile(np.roll([0.3, 0.7, 0], k), (len(mesh.triangles), 1))) for k in range(3)]
    points = np.concatenate([mesh.vertices, *on_edges])
    np.testing.assert_allclose(mesh.projector(points) @ (mesh.vertices - shift), points - shift, rtol=0, atol=1e-7)


def test_a_fan_of_slivers():
    turn = np.linspace(0, 3, 301)
    rim = np.arange(1, 301)
    vertices = np.vstack([[0, 0], np.column_stack([np.cos(turn), np.sin(turn)])])
    mesh = Mesh(vertices, np.column_stack([0 * rim, rim, rim + 1]))
    points = points_in(mesh, np.full((300, 3), 1 / 3))
    np.testing.assert_allclose(mesh.projector(points).data, 1 / 3)


def test_points_outside_are_counted_and_located(graded):
    with pytest.raises(OutsideMesh, match="3 of 4 points .* x 0.5 to 500, .* x 0 to 1, .* units") as caught:
        graded.projector([[0.7, 0.7], [0.5, 0.5], [500, 500], [1 + 1e-7, 0.5]])
    assert pickle.loads(pickle.dumps(caught.value)).rows.tolist() == [0, 2, 3]


def test_every_form_of_points_is_read_alike(square):
    points = np.array([[0.25, 0.5], [0.75, 0.125]])
    shapes = shapely.points(points)
    frame = pd.DataFrame(points, index=[7, 7])
    layer = geopandas.GeoDataFrame({"count": [1, 2]}, geometry=shapes, crs=32633)
    forms = [points.tolist(), frame, frame.astype("Float32"), shapes, list(shapes), pd.Series(shapes)]
    for form in [*forms, layer, layer.geometry, layer.geometry.array]:
        np.testing.assert_array_equal(square.coordinates(form), points)
    assert square.projector(np.empty((0, 2))).shape == (0, 4)


def test_layers_are_reprojected():
    sites = geopandas.GeoSeries.from_xy([500e3, 510e3, 505e3], [6600e3, 6600e3, 6610e3], crs=32633)
    mesh = mesh_2d(sites, max_edge=3000)
    for count in (1, 3):
        found = mesh.projector(sites[:count].to_crs(4326)) @ mesh.vertices
        np.testing.assert_allclose(found, sites[:count].get_coordinates(), rtol=0, atol=1e-6)
    with pytest.raises(MeshError, match="CRS is the one its coordinates are really in"):
        mesh.projector(sites.set_crs(4326, allow_override=True))


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[0, 0], [np.nan, 0]], "missing .* rows 1"),
        (pd.DataFrame({"x": [0, None], "y": [0, 0]}, dtype="Int64"), "missing .* rows 1"),
        ([shapely.Point(0, 0), None, shapely.Point()], "missing .* rows 1, 2"),
        ([shapely.Point(0, 0), shapely.box(0, 0, 1, 1)], "rows 1 .* Polygon"),
        ([0.5, 0.5], r"shape \(2,\)"),
        ([["0,5", "1"]], "cannot be read"),
    ],
)
def test_bad_points_are_refused(square, points, message):
    with pytest.raises(MeshError, match=message):
        square.projector(points)
