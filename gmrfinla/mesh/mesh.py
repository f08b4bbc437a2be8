"""The mesh itself."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from . import elements, scales
from .errors import OutsideMesh, extent, some
from .locate import Locator
from .points import as_crs, coordinates, warn_of_degrees
from .quality import Quality, assess
from .validate import checked_inner, checked_triangles, checked_vertices

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes
    from pyproj import CRS


class Mesh:
    """An immutable triangulation of part of the plane. `mesh_2d` builds one from points or a boundary.

    Parameters
    ----------
    vertices
        n × 2 coordinates. Their order is kept.
    triangles
        m × 3 zero-based indices into `vertices`.
    crs
        Anything that `pyproj.CRS` accepts. Layers with another CRS are reprojected to it.
    inner
        For each triangle, whether it is in the area of interest and not in the extension. None if unknown.
    """

    vertices: np.ndarray
    triangles: np.ndarray
    crs: "CRS | None"
    inner: np.ndarray | None

    def __init__(self, vertices: Any, triangles: Any, crs: Any = None, *, inner: Any = None) -> None:
        vertices = checked_vertices(vertices)
        triangles = checked_triangles(triangles, vertices)
        inner = None if inner is None else checked_inner(inner, len(triangles))
        self.__setstate__({"vertices": vertices, "triangles": triangles, "crs": as_crs(crs), "inner": inner})
        warn_of_degrees(self.crs)

    @property
    def mass(self) -> np.ndarray:
        """The lumped mass matrix's diagonal: the area that each vertex stands for."""
        return elements.lumped_mass(self.vertices, self.triangles)

    @property
    def stiffness(self) -> sparse.csr_array:
        """The integrals of ∇ψᵢ·∇ψⱼ over the mesh, for the piecewise linear basis ψ."""
        return self._stiffness.copy()  # a sparse array cannot be made read-only

    @cached_property
    def edge_length(self) -> float:
        """The length of a typical edge in the area of interest."""
        return scales.typical_edge(self.vertices, self.triangles, self.inner)

    @cached_property
    def extension(self) -> float | None:
        """The least distance from the area of interest to the edge of the mesh, or None if unknown."""
        return None if self.inner is None else scales.extension(self.vertices, self.triangles, self.inner)

    def coordinates(self, points: Any) -> np.ndarray:
        """An n × 2 array in the mesh's CRS, from an array, a frame of two columns or point geometries."""
        return coordinates(points, self.crs)

    def projector(self, points: Any) -> sparse.csr_array:
        """The matrix, points by vertices, that interpolates values at the vertices linearly to `points`.

        Raises `OutsideMesh` if a point is in no triangle. Edges count as inside.
        """
        points = self.coordinates(points)
        found, weights = self._locator.locate(points)
        if (outside := np.flatnonzero(found < 0)).size:
            raise OutsideMesh(
                f"{len(outside):,} of {len(points):,} points are outside the mesh (rows {some(outside)}). "
                f"The points span {extent(points)}; the mesh spans {extent(self.vertices)}. "
                "Check that both have the same units, CRS and order of x and y. If they do, build a mesh "
                "that covers these points, or drop them.",
                outside,
            )
        matrix = sparse.csr_array(
            (weights.ravel(), self.triangles[found].ravel(), np.arange(0, weights.size + 1, 3)),
            shape=(len(points), len(self.vertices)),
        )
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix

    def quality(self, range: float | None = None) -> Quality:
        """A report of sizes, edges and angles. Given a field's `range`, its `problems` say if the mesh suits it."""
        return assess(self, range)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the edges, with the outline of the area of interest in blue, and return the axes."""
        from .plot import draw

        return draw(self, ax)

    def to_geodataframe(self) -> "GeoDataFrame":
        """One row for each triangle: its polygon, `vertex_0` to `vertex_2`, and `inner` if that is known."""
        from .exchange import to_frame

        return to_frame(self)

    @classmethod
    def from_geodataframe(cls, frame: "GeoDataFrame") -> "Mesh":
        """The mesh of a layer of triangles. Columns written by `to_geodataframe` restore the order of vertices."""
        from .exchange import from_frame

        return cls(**from_frame(frame))

    @cached_property
    def _stiffness(self) -> sparse.csr_array:
        return elements.stiffness(self.vertices, self.triangles)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.vertices, self.triangles)

    @cached_property
    def _content(self) -> tuple[bytes, bytes, bytes]:
        return self.vertices.tobytes(), self.triangles.tobytes(), b"" if self.inner is None else self.inner.tobytes()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mesh):
            return NotImplemented
        return self._content == other._content and self.crs == other.crs

    def __hash__(self) -> int:
        return hash(self._content)  # without the CRS, since equal ones can be spelt differently

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A Mesh is immutable, so {name} cannot be set. Make a new Mesh.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A Mesh is immutable, so {name} cannot be deleted. Make a new Mesh.")

    def __getstate__(self) -> dict[str, Any]:
        return {"vertices": self.vertices, "triangles": self.triangles, "crs": self.crs, "inner": self.inner}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(state)

    def __repr__(self) -> str:
        crs = "" if self.crs is None else f", {self.crs.to_string() if self.crs.name == 'unknown' else self.crs.name}"
        size = f"{len(self.vertices):,} vertices, {len(self.triangles):,} triangles"
        return f"<Mesh: {size}, edges of about {self.edge_length:.3g}{crs}>"
