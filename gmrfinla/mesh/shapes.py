"""Operations on polygons: taking them apart, growing them and simplifying them."""

import numpy as np
import shapely

AREA_CHANGE = 0.01


def parts_of(shapes: shapely.Geometry | np.ndarray) -> np.ndarray:
    """Single geometries, out of any nesting of collections, without missing or empty ones."""
    parts = shapely.get_parts(shapes)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


def segments_of(shape: shapely.Geometry) -> np.ndarray:
    """The straight pieces of lines and of polygons' rings: segment by end by axis."""
    parts = parts_of(shape)
    lines = np.concatenate([shapely.get_rings(parts), parts[shapely.get_dimensions(parts) == 1]])
    points, line = shapely.get_coordinates(lines, return_index=True)
    joined = (line[1:] == line[:-1]) & (points[1:] != points[:-1]).any(axis=1)
    return np.stack([points[:-1], points[1:]], axis=1)[joined]


def without_holes(area: shapely.Geometry) -> shapely.Geometry:
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(parts_of(area))))


def grown(shape: shapely.Geometry, distance: float, bay: float = 0.0) -> shapely.Geometry:
    """A polygon of few corners that holds all within `distance` of `shape`, and its bays of radius below `bay`."""
    tolerance = distance / 25
    # Each step may cut inwards: both simplifications by their tolerance, and the buffers by their chords.
    reach = 1.02 * distance + 1.25 * tolerance + 0.003 * bay
    # Buffering a ragged shape in one go takes time quadratic in its size, since all its offsets cross.
    pieces = shapely.buffer(shapely.simplify(parts_of(shape), tolerance / 4), reach + bay, quad_segs=16)
    return shapely.union_all(pieces).buffer(-bay, quad_segs=16).simplify(tolerance)


def simplified(area: shapely.Geometry, tolerance: float) -> shapely.Geometry:
    """`area` without the wiggles, channels, spits, islands and lakes that are narrower than `tolerance`."""
    if tolerance == 0 or shapely.minimum_clearance(area) >= 2 * tolerance:
        return area
    area = area.simplify(tolerance / 8)
    for step in (tolerance / 2, -tolerance, tolerance / 2):
        area = area.buffer(step, join_style="mitre", mitre_limit=2)  # mitres bring true corners back unrounded
    return area.simplify(tolerance)


def simplified_keeping_area(area: shapely.Geometry, tolerance: float) -> shapely.Geometry:
    """Simplify less until the area holds, so that a river or an archipelago does not vanish."""
    for halvings in range(8):
        simpler = simplified(area, tolerance / 2**halvings)
        if abs(simpler.area - area.area) <= AREA_CHANGE * area.area:
            return simpler
    return area
