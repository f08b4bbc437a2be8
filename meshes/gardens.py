"""An invented country, in kilometres. `python meshes/gardens.py` writes gardens.mesh beside this file."""

from pathlib import Path

import numpy as np
import shapely

import gmrfinla as gi


def coast():
    angle = np.linspace(0, 2 * np.pi, 20, endpoint=False)
    radius = 1 + 0.13 * np.sin(3 * angle + 2.5) + 0.06 * np.cos(4 * angle)
    return shapely.Polygon(np.column_stack([260 + 230 * radius * np.cos(angle), 360 + 330 * radius * np.sin(angle)]))


def build():
    """It is coarse, as each field has a value at every vertex in every year. It suits ranges of 300 to 1,000 km."""
    return gi.mesh_2d(boundary=coast(), max_edge=(115, 700), offset=1000)


if __name__ == "__main__":
    build().save(Path(__file__).with_suffix(".mesh"))
