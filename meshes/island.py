"""An invented island with a lake, in kilometres. `python meshes/island.py` writes island.mesh beside this file."""

from pathlib import Path

import numpy as np
import shapely

import gmrfinla as gi


def coast():
    angle = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    radius = 1 + 0.12 * np.sin(3 * angle) + 0.07 * np.cos(5 * angle + 1)
    shore = np.column_stack([40 + 36 * radius * np.cos(angle), 28 + 24 * radius * np.sin(angle)])
    return shapely.Polygon(shore) - shapely.Point(50, 30).buffer(5, quad_segs=3)


def build():
    """It suits ranges of about 20 to 40 km: five inner edges at the least, and no more than the extension."""
    return gi.mesh_2d(boundary=coast(), max_edge=(4, 16), offset=40)


if __name__ == "__main__":
    build().save(Path(__file__).with_suffix(".mesh"))
