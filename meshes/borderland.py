"""An invented region of two countries, in kilometres. `python meshes/borderland.py` writes borderland.mesh."""

from pathlib import Path

import numpy as np
import shapely

import gmrfinla as gi


def outline():
    """A wavy coast in the west, and straight limits elsewhere."""
    y = np.linspace(0, 300, 21)
    coast = np.column_stack([15 + 0.25 * y + 14 * np.sin(y / 24), y])
    return shapely.Polygon([*coast, (330, 300), (360, 190), (300, 0)])


def build():
    """It suits ranges of about 50 to 200 km."""
    return gi.mesh_2d(boundary=outline(), max_edge=(16, 80), offset=200)


if __name__ == "__main__":
    build().save(Path(__file__).with_suffix(".mesh"))
