"""Coordinates and their reference system, from whatever form the user holds them in."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .errors import MeshError, some, warn

if TYPE_CHECKING:
    from pyproj import CRS


def as_crs(given: Any) -> "CRS | None":
    if given is None:
        return None
    import pyproj

    try:
        return pyproj.CRS.from_user_input(given)
    except pyproj.exceptions.CRSError:
        raise MeshError(
            f"crs={given!r} is not a known CRS. Give a code such as 'EPSG:32633', WKT, a PROJ string or a pyproj.CRS."
        ) from None


def warn_of_degrees(crs: "CRS | None") -> None:
    if crs is not None and crs.is_geographic:
        warn(
            f"The mesh is in longitude and latitude ({crs.name}) but is treated as flat, so distances are in "
            "degrees and distorted. Project the data: pass a projected crs= to mesh_2d, such as "
            "layer.estimate_utm_crs(). For a continent or the globe, use mesh_sphere."
        )


def geometries(given: Any) -> "tuple[np.ndarray, CRS | None] | None":
    """The shapely geometries in `given` and their CRS, or None if it holds something else."""
    if _is_from(given, "shapely"):
        return np.array([given], dtype=object), None
    if _is_from(given, "geopandas"):
        given = getattr(given, "geometry", given)
    if getattr(getattr(given, "dtype", None), "name", None) == "geometry":
        values = getattr(given, "array", given)
        return np.asarray(values, dtype=object), values.crs
    listed = isinstance(given, list | tuple) or (getattr(given, "ndim", 0) == 1 and given.dtype == object)
    if listed and _is_from(next((item for item in given if item is not None), None), "shapely"):
        return np.fromiter(given, dtype=object), None
    return None


def reproject(points: np.ndarray, source: "CRS | None", target: "CRS | None") -> np.ndarray:
    if source is None or target is None or source == target:
        return points
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise MeshError(f"There is no way from the CRS {source.name} to {target.name}. Check both.") from None
    moved = np.column_stack(transformer.transform(*points.T.tolist() if len(points) == 1 else points.T))
    if (lost := ~np.isfinite(moved).all(axis=1)).any():
        raise MeshError(
            f"{lost.sum():,} points, such as {points[lost][0].tolist()}, cannot be taken from {source.name} to "
            f"{target.name}. Check that the layer's CRS is the one its coordinates are really in."
        )
    return moved


def coordinates(given: Any, crs: "CRS | None", name: str = "points") -> np.ndarray:
    """An n × 2 array of finite coordinates, reprojected if both `given` and `crs` name a CRS."""
    shapes, source = geometries(given) or (None, None)
    points = _from_table(given, name) if shapes is None else _from_shapes(shapes, name)
    if (bad := np.flatnonzero(~np.isfinite(points).all(axis=1))).size:
        raise MeshError(f"{name} has missing or infinite coordinates in rows {some(bad)}. Fill in or drop those rows.")
    return reproject(points, source, crs)


def _is_from(value: Any, package: str) -> bool:
    # Asking the class spares those who use plain arrays the import.
    return any(base.__module__.partition(".")[0] == package for base in type(value).__mro__)


def _from_table(given: Any, name: str) -> np.ndarray:
    forms = "Give an n × 2 array, a frame of two numeric columns, or point geometries"
    try:
        if _is_from(given, "pandas"):
            given = given.astype(float)  # turns the NA of a nullable column into NaN
        points = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise MeshError(f"{name} cannot be read as coordinates ({error}). {forms}.") from None
    if points.ndim != 2 or points.shape[1] != 2:
        raise MeshError(f"{name} has shape {points.shape}. {forms}.")
    return points


def _from_shapes(shapes: np.ndarray, name: str) -> np.ndarray:
    import shapely

    if (bad := np.flatnonzero(~shapely.is_valid_input(shapes))).size:
        raise MeshError(f"{name} mixes geometries with other values, in rows {some(bad)}. Give only points.")
    if (bad := np.flatnonzero(shapely.get_type_id(shapes) > shapely.GeometryType.POINT)).size:
        raise MeshError(
            f"{name} must be points, but rows {some(bad)} are not (the first is a {shapes[bad[0]].geom_type}). "
            "Take their .representative_point(), or .explode() a MultiPoint."
        )
    found, rows = shapely.get_coordinates(shapes, return_index=True)
    points = np.full((len(shapes), 2), np.nan)
    points[rows] = found
    return points
