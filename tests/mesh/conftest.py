import numpy as np
import pytest
import shapely

from gmrfinla.mesh import Mesh, mesh_2d


@pytest.fixture(scope="session")
def square():
    return Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])


@pytest.fixture(scope="session")
def graded():
    """A unit square with a hole, whose edges shrink several thousandfold towards one point."""
    area = shapely.box(0, 0, 1, 1) - shapely.box(0.6, 0.6, 0.8, 0.8)
    return mesh_2d(boundary=area, max_edge=0.2, offset=0, refine=(shapely.Point(0.3, 0.3), 3e-5))


@pytest.fixture(scope="session")
def island():
    """Makes a star-shaped polygon: smooth with few corners, a ragged coast with many."""

    def make(rng, corners, centre=(0, 0), radius=1.0):
        turn = 2 * np.pi * (np.arange(corners) + rng.uniform(-0.2, 0.2, corners)) / corners
        waves = np.arange(2, corners // 2 + 1)[:, None]
        wobble = (np.sin(waves * turn + rng.uniform(0, 7, waves.shape)) / waves).sum(axis=0)
        reach = radius * np.exp(0.2 * wobble)
        return shapely.Polygon(centre + reach[:, None] * np.column_stack([np.cos(turn), np.sin(turn)]))

    return make


@pytest.fixture(scope="session")
def measure():
    """Measures triangles by shapely and the law of cosines, independently of the package."""

    class Measured:
        def __init__(self, mesh):
            corners = mesh.vertices[mesh.triangles]
            sides = np.sort(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2), axis=1)
            self.shortest, middle, self.longest = sides.T
            cosine = (middle**2 + self.longest**2 - self.shortest**2) / (2 * middle * self.longest)
            self.least_angle = np.degrees(np.arccos(cosine))
            self.polygons = shapely.polygons(corners)
            self.areas = shapely.area(self.polygons)

        def union(self, which=slice(None)):
            return shapely.coverage_union_all(self.polygons[which])

    return Measured
