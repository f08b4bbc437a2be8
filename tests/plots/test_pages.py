"""The manual's page of pictures draws what it says."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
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


def test_the_manual_page_runs(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "plots.md").read_text(encoding="utf-8")
    found, drawn = run(re.findall(r"```python\n(.*?)```", page, re.S))
    assert drawn == 11
    assert found["fit"].summary_fixed["mean"]["depth"] == pytest.approx(0.2, abs=0.03)
    assert set(re.findall(r"^\| `(\w+)\(", page, re.M)) == set(gi.plots.__all__)
