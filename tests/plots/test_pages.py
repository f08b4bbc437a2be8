"""The saved mesh, the first notebook and the manual page are what their code gives today."""

import json
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gmrfinla as gi

ROOT = Path(__file__).parents[2]


def run(blocks):
    """Returns the variables, and how many figures had something on them."""
    variables, drawn = {}, 0
    for block in blocks:
        exec(block, variables)
        drawn += sum(plt.figure(number).axes[0].has_data() for number in plt.get_fignums())
        plt.close("all")
    return variables, drawn


def test_the_saved_mesh_is_what_its_recipe_builds():
    built = runpy.run_path(str(ROOT / "meshes" / "island.py"))["build"]()
    saved = gi.load(ROOT / "meshes" / "island.mesh")
    np.testing.assert_allclose(saved.vertices, built.vertices, atol=1e-6)
    np.testing.assert_array_equal(saved.triangles, built.triangles)
    np.testing.assert_array_equal(saved.inner, built.inner)


def test_the_first_notebook_finds_what_its_text_says(monkeypatch):
    monkeypatch.chdir(ROOT / "notebooks")
    cells = json.loads(Path("01-first-model.ipynb").read_text(encoding="utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    with plt.rc_context():
        found, drawn = run("".join(cell["source"]) for cell in code)
    assert drawn == sum("image/png" in output["data"] for cell in code for output in cell["outputs"]) > 0
    limits = found["answers"][["0.025quant", "mean", "0.975quant"]].to_numpy()
    np.testing.assert_allclose(np.exp(limits[0] / 10), [1.10, 1.16, 1.22], atol=0.01)
    np.testing.assert_allclose(limits[1], [7500, 8200, 8900], rtol=0.02)
    loser = found["table"].loc["heather alone"]
    assert loser.waic_diff > 3 * loser.waic_se
    assert found["spatial"].check().ok


def test_the_manual_page_runs(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "plots.md").read_text(encoding="utf-8")
    found, drawn = run(re.findall(r"```python\n(.*?)```", page, re.S))
    assert drawn == 11
    assert found["fit"].summary_fixed["mean"]["depth"] == pytest.approx(0.2, abs=0.03)
    assert set(re.findall(r"^\| `(\w+)\(", page, re.M)) == set(gi.plots.__all__)
