import runpy
from pathlib import Path

import numpy as np
import pytest
import shapely

import gmrfinla as gi

MESHES = Path(__file__).parents[1] / "meshes"
NAMES = sorted({path.stem for pattern in ("*.py", "*.mesh") for path in MESHES.glob(pattern)})


def outline(mesh, kept):
    return shapely.union_all(shapely.polygons(mesh.vertices[mesh.triangles[kept]]))


def differences(built, saved):
    """Another platform's rounding can move or add vertices, so this compares what a recipe decides, and not those."""
    found = [] if built.crs == saved.crs else ["CRS"]
    for part, ours, theirs in [("inner", built.inner, saved.inner), ("whole", slice(None), slice(None))]:
        new, old = outline(built, ours), outline(saved, theirs)
        if (new ^ old).area > 0.002 * old.area:
            found.append(f"{part} outline")
        if not np.isclose(len(built.triangles[ours]), len(saved.triangles[theirs]), rtol=0.05):
            found.append(f"{part} triangles")
    return found


@pytest.mark.filterwarnings("error::gmrfinla.MeshWarning")
@pytest.mark.parametrize("name", NAMES)
def test_a_recipe_builds_its_saved_mesh(name):
    built, saved = runpy.run_path(str(MESHES / f"{name}.py"))["build"](), gi.load(MESHES / f"{name}.mesh")
    assert not differences(built, saved), f"Run `python meshes/{name}.py`, and then the notebooks that use it."


@pytest.mark.parametrize("name", NAMES)
def test_the_readme_lists_a_study_area(name):
    assert f"| `{name}` |" in (MESHES / "README.md").read_text(encoding="utf-8")


def test_the_comparison_forgives_rounding_and_notices_a_changed_recipe():
    coast = runpy.run_path(str(MESHES / "island.py"))["coast"]()

    def build(**changes):
        return gi.mesh_2d(**{"boundary": coast, "max_edge": (4, 16), "offset": 40} | changes)

    saved, shaken = build(), shapely.transform(coast, lambda points: points + 1e-6 * np.sin(1000 * points))
    assert build(boundary=shaken) != saved
    assert not differences(build(boundary=shaken), saved)
    assert "inner triangles" in differences(build(max_edge=(3.5, 16)), saved)
    assert "inner outline" in differences(build(boundary=shapely.Polygon(coast.exterior)), saved)
    assert "whole outline" in differences(build(offset=42), saved)
    assert differences(build(crs=32633), saved) == ["CRS"]
