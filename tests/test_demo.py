import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

DEMO = Path(__file__).parents[1] / "examples" / "demo.py"


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_demo_recovers_the_truth_and_saves_its_map(tmp_path, capsys):
    demo, picture = runpy.run_path(str(DEMO)), tmp_path / "build" / "demo.png"
    fit = demo["main"](picture)
    assert [ax.get_title() for ax in plt.gcf().axes[:3]] == ["year 2021", "year 2022", "year 2023"]
    plt.close("all")
    table, printed = demo["beside_truth"](fit), capsys.readouterr().out
    assert set(table.index) == set(demo["TRUTH"])
    assert table["covered"].all()
    assert fit.summary() in printed
    assert table.round(2).to_string() in printed
    red, _, blue, _ = plt.imread(picture).T
    assert min((red > blue + 0.1).mean(), (blue > red + 0.1).mean()) > 0.02
