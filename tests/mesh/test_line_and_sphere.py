import pickle

import geopandas
import numpy as np
import pytest
import shapely

import gmrfinla as gi
from gmrfinla.mesh import LineMesh, MeshError, OutsideMesh, SphereMesh, mesh_1d, mesh_2d, mesh_sphere

PACIFIC = np.random.default_rng(0).uniform([170, 70], [200, 90], (60, 2))  # over the date line and up to the pole


def directions(lonlat):
    lon, lat = np.radians(lonlat).T
    return np.column_stack([np.cos(lon) * np.cos(lat), np.sin(lon) * np.cos(lat), np.sin(lat)])


@pytest.mark.parametrize(
    "build",
    [
        lambda: mesh_2d(boundary=shapely.box(0, 0, 3, 2), max_edge=1),
        lambda: mesh_2d(boundary=shapely.box(0, 0, 3, 2), max_edge=1, crs="+proj=utm +zone=33 +datum=WGS84 +units=km"),
        lambda: mesh_1d([0, 3]),
        lambda: mesh_1d([0, 3], period=5),
        lambda: mesh_sphere(max_edge=3000),
        lambda: mesh_sphere(PACIFIC, 500),
    ],
)
def test_a_mesh_is_rebuilt_from_plain_parts(build, tmp_path):
    mesh = build()
    parts = mesh._parts()
    assert all(isinstance(part, str) or part.dtype.kind in "fib" for part in parts.values())
    mesh.save(tmp_path / "mesh")
    for twin in (type(mesh)(**parts), gi.load(tmp_path / "mesh"), pickle.loads(pickle.dumps(mesh))):
        assert (twin, hash(twin), twin.extension) == (mesh, hash(mesh), mesh.extension)
    assert mesh != mesh_1d([0, 4])
    with pytest.raises(AttributeError, match="immutable"):
        mesh.vertices = None


def test_a_line_keeps_its_edges_and_integrates_and_interpolates_linear_functions():
    mesh = mesh_1d([7, 2, 3], max_edge=0.3, offset=1)
    x = mesh.vertices
    assert (x[0], x[-1], mesh.extension) == (1, 8, 1)
    assert np.diff(x).max() <= 0.3
    assert mesh.mass @ x == pytest.approx((64 - 1) / 2)
    assert 2 * x @ mesh.stiffness @ (3 * x + 1) == pytest.approx(6 * 7)
    np.testing.assert_allclose(mesh.projector([1, 2.345, 8]) @ x, [1, 2.345, 8])
    np.testing.assert_allclose(mesh_1d([7e3 + 5e6, 2e3 + 5e6], 300, 1e3).vertices, 1e3 * x + 5e6)
    with pytest.raises(OutsideMesh, match="2 of 3 points") as caught:
        mesh.projector([2, 9, 0])
    assert caught.value.rows.tolist() == [1, 2]


def test_a_circle_joins_its_ends():
    mesh = mesh_1d([0], max_edge=1, period=4)
    np.testing.assert_allclose(mesh.projector([3.25, -0.75, 7.25]).toarray(), [[0.25, 0, 0, 0.75]] * 3)
    np.testing.assert_allclose(mesh.stiffness.toarray()[0], [2, -1, 0, -1])
    np.testing.assert_allclose(mesh.mass, 1)


def test_a_sphere_keeps_its_edges_and_has_the_right_area_and_spectrum():
    mesh = mesh_sphere(max_edge=0.2, radius=2)
    quality, z = mesh.quality(), mesh.vertices[:, 2]
    assert quality.longest_edge <= 0.2
    assert quality.min_angle > 50
    assert mesh.mass.sum() == pytest.approx(16 * np.pi, rel=2e-3)
    assert z @ mesh.stiffness @ z / (mesh.mass @ z**2) == pytest.approx(2 / 2**2, rel=2e-3)  # l (l + 1) / R², at l = 1


def test_a_sphere_is_fine_around_the_data_and_places_points_anywhere():
    mesh = mesh_sphere(PACIFIC, max_edge=(150, 2000), offset=300)
    corners = mesh.vertices[mesh.triangles]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    assert longest[np.isin(mesh.triangles, mesh.projector(PACIFIC).indices).any(axis=1)].max() <= 150
    assert 1000 < longest.max() <= 2000
    assert mesh.quality().min_angle > 25

    anywhere = np.random.default_rng(1).uniform([-180, -90], [360, 90], (2000, 2))
    points = np.concatenate([anywhere, PACIFIC, mesh.lonlat, [[0, 90], [77, -90], [180, 0], [-180, 0]]])
    projector = mesh.projector(points)
    placed = projector @ mesh.vertices
    assert projector.data.min() > 0
    np.testing.assert_allclose(projector.sum(axis=1), 1)
    np.testing.assert_allclose(placed / np.linalg.norm(placed, axis=1, keepdims=True), directions(points), atol=1e-9)


def test_layers_are_reprojected_to_the_sphere():
    mesh, points = mesh_sphere(max_edge=3000), geopandas.GeoSeries.from_xy([15, 16], [60, 61], crs=4326)
    assert abs(mesh.projector(points.to_crs(32633)) - mesh.projector([[15, 60], [16, 61]])).max() < 1e-9


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mesh_1d([3, 3]), "two different numbers"),
        (lambda: mesh_1d([0, np.nan]), "missing or infinite values in rows 1"),
        (lambda: mesh_1d(np.eye(2)), "one column"),
        (lambda: mesh_1d(np.array(["2020-01-01", "2021-01-01"], "M8[D]")), "dates"),
        (lambda: mesh_1d([0, 1], max_edge=1e-9), "2,000,000,000 vertices"),
        (lambda: mesh_1d([0, 1], offset=1, period=2), "period or offset"),
        (lambda: LineMesh([0, 2, 1]), "increasing"),
        (lambda: mesh_sphere(max_edge=1), "would give about"),
        (lambda: mesh_sphere(PACIFIC, max_edge=1), "would give about"),
        (lambda: mesh_sphere(PACIFIC, max_edge=1e-3), "too short"),
        (lambda: mesh_sphere(PACIFIC[:, ::-1]), "longitude and then latitude"),
        (lambda: mesh_sphere(offset=100), "around loc"),
        (lambda: SphereMesh(np.eye(4, 3), [[0, 1, 2]]), "one distance"),
        (lambda: SphereMesh(mesh_sphere().vertices, mesh_sphere().triangles[1:]), "whole sphere"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(MeshError, match=message):
        build()
