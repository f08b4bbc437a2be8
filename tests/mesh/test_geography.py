import geopandas
import numpy as np
import pytest
import shapely

from gmrfinla.mesh import Mesh, MeshError, MeshWarning, mesh_2d

SHELL = [(0, 0), (4, 0), (4, 4), (0, 4)]
LAKE = [(1, 1), (3, 1), (3, 3), (1, 3)]
ISLET = [(1.5, 1.5), (2.5, 1.5), (2.5, 2.5), (1.5, 2.5)]
COUNTY = geopandas.GeoSeries([shapely.box(500e3, 6600e3, 540e3, 6630e3)], crs=32633)


def meshed_area(boundary):
    return mesh_2d(boundary=boundary, max_edge=1, offset=0).mass.sum()


@pytest.mark.parametrize(
    ("boundary", "area"),
    [
        (SHELL, 16),
        (SHELL[::-1], 16),
        (np.repeat(SHELL, 2, axis=0), 16),
        ([SHELL, SHELL[::-1]], 16),
        ([ISLET, SHELL, np.array(LAKE)], 13),
        (shapely.LinearRing(SHELL), 16),
        (shapely.Polygon(SHELL, [LAKE]).boundary, 12),
        (shapely.force_3d(shapely.Polygon(SHELL), 7), 16),
        (shapely.Polygon(SHELL, [[(0, 2), (2, 1), (2, 3)]]), 14),
        (shapely.Polygon([(0, 0), (3, 1), (0, 3)], [[(1.5, 0.5), (1.5, 1.5), (0.5, 1.5)]]), 4),
        ([shapely.box(0, 0, 2, 2), shapely.box(1, 1, 3, 3), None], 7),
        (geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)]), 2),
        ([shapely.box(x, y, x + 1, y + 1) for x, y in [(1, 0), (0, 1), (2, 1), (1, 2)]], 4),
    ],
)
@pytest.mark.filterwarnings("error")
def test_every_form_of_boundary_gives_its_area(boundary, area):
    assert meshed_area(boundary) == pytest.approx(area, rel=1e-12)


@pytest.mark.parametrize(
    ("boundary", "area", "place"),
    [
        ([(0, 0), (4, 4), (4, 0), (0, 4)], 8, r"\[2 2\]"),
        (SHELL + SHELL, 16, r"\[\d \d\]"),
        (shapely.Polygon(SHELL, [[(0, 1), (2, 1), (2, 3), (0, 3)]]), 12, r"\[0 \d\]"),
        (shapely.Polygon(SHELL, [LAKE, LAKE]), 12, r"\[\d \d\]"),
    ],
    ids=["bow-tie", "doubled ring", "hole along the shell", "doubled hole"],
)
def test_invalid_rings_are_repaired_with_a_warning_that_names_the_place(boundary, area, place):
    with pytest.warns(MeshWarning, match=place) as caught:
        assert meshed_area(boundary) == pytest.approx(area, rel=1e-12)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ([SHELL, np.add(SHELL, 2)], r"cross near \(3, 3\)"),
        (shapely.LineString(SHELL), "LineString at .* encloses nothing"),
        (shapely.Point(1, 2), "points belong in loc"),
        ([(0, 0), (1, 1), (2, 2)], "no area"),
        ([(0, 0), (1, 1)], "at least 3"),
        ([(0, 0), (1, 1), (np.nan, 2)], "rows 2"),
        (COUNTY[:0], "empty"),
        ("coast.shp", "cannot be read"),
    ],
)
def test_bad_boundaries_are_refused(boundary, message):
    with pytest.raises(MeshError, match=message):
        mesh_2d(boundary=boundary)


@pytest.mark.parametrize("seed", range(3))
def test_a_ragged_coast_is_simplified_to_the_scale_of_the_mesh(seed, island, measure):
    rng = np.random.default_rng(seed)
    skerries = [island(rng, 8, centre, 0.003) for centre in rng.uniform(-1.6, 1.6, (30, 2))]
    land = shapely.union_all([island(rng, 2000) - island(rng, 200, radius=0.2), island(rng, 200, (2, 0), 0.3)])
    coast = shapely.union_all([land - shapely.box(0.3, 0, 1.5, 1e-5), *skerries])
    mesh = mesh_2d(boundary=coast, max_edge=0.15, offset=0.3)
    found = measure(mesh)
    area = found.union(mesh.inner)
    assert len(mesh.vertices) < shapely.get_num_coordinates(coast)
    assert found.shortest.min() > 0.15 / 100
    assert found.least_angle.min() >= 25
    assert area.area == pytest.approx(coast.area, rel=0.01)
    assert sorted(len(part.interiors) for part in area.geoms) == [0, 1]
    assert found.union().contains(coast)


def test_simplifying_does_not_erase_a_narrow_area():
    river = shapely.LineString([(0, 0), (3, 1), (5, 0)]).buffer(0.04)
    assert mesh_2d(boundary=river, max_edge=1).quality().area == pytest.approx(river.area, rel=0.01)


def test_the_mesh_takes_the_projected_crs_among_its_layers():
    sites = COUNTY.centroid
    mesh = mesh_2d(sites, COUNTY.to_crs(4326), max_edge=8000, refine=(sites.to_crs(3035), 1000))
    assert mesh.crs == COUNTY.crs
    assert mesh.quality().area == pytest.approx(40e3 * 30e3)
    assert mesh.projector(sites).max() == pytest.approx(1)


def test_degrees_are_warned_of_unless_projected():
    with pytest.warns(MeshWarning, match="longitude and latitude.*crs="):
        mesh_2d(boundary=COUNTY.to_crs(4326), max_edge=0.2)
    mesh = mesh_2d(boundary=COUNTY.to_crs(4326), max_edge=8, crs="+proj=utm +zone=33 +datum=WGS84 +units=km")
    assert mesh.quality().area == pytest.approx(40 * 30)


def test_geodataframes_and_files_return_the_same_mesh(tmp_path):
    mesh = mesh_2d(boundary=COUNTY, max_edge=8000)
    frame = mesh.to_geodataframe()
    assert frame[frame["inner"]].area.sum() == pytest.approx(40e3 * 30e3)
    assert Mesh.from_geodataframe(frame) == mesh
    frame.to_file(tmp_path / "mesh.gpkg")
    assert Mesh.from_geodataframe(geopandas.read_file(tmp_path / "mesh.gpkg")) == mesh
    frame.to_file(tmp_path / "mesh.shp")
    assert Mesh.from_geodataframe(geopandas.read_file(tmp_path / "mesh.shp")) == mesh
    assert Mesh.from_geodataframe(frame[frame["inner"]]).mass.sum() == pytest.approx(40e3 * 30e3)
    np.testing.assert_allclose(np.sort(Mesh.from_geodataframe(frame.geometry).mass), np.sort(mesh.mass))
    with pytest.raises(MeshError, match="Rows 0 are not triangles"):
        Mesh.from_geodataframe(COUNTY)
