"""An invented sea, nearly cut in two by a peninsula, in kilometres. `python meshes/peninsula.py` writes its mesh."""

from pathlib import Path

import shapely

import gmrfinla as gi


def land():
    """A mainland to the south, which runs on through the extension, and a peninsula 6 km wide."""
    peninsula = shapely.LineString([(28, -5), (31, 12), (30, 28)]).buffer(3, quad_segs=2)
    return peninsula | shapely.box(-100, -100, 160, 0)


def sea():
    return shapely.box(0, 0, 60, 40) - land()


def build():
    """The triangles in the peninsula are as small as those at sea, so that it can serve as a barrier."""
    return gi.mesh_2d(boundary=sea(), max_edge=(3, 20), offset=60, refine=(land() & sea().envelope.buffer(-1), 3))


if __name__ == "__main__":
    build().save(Path(__file__).with_suffix(".mesh"))
