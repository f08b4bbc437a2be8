"""The code in the README and the manual runs as it stands, page by page, and the sheets say what the code says."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def run(page):
    names = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    return names


@pytest.mark.parametrize("page", [one for one in PAGES if blocks(one) and one != TUTORIAL], ids=lambda page: page.name)
@pytest.mark.filterwarnings("error::gmrfinla.FitWarning")
def test_the_code_runs_without_a_doubtful_fit(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "gi" in run(page)


@pytest.mark.filterwarnings("error::gmrfinla.FitWarning")
def test_the_tutorial_finds_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run(TUTORIAL)
    loser, total = names["comparison"].loc["plain"], names["total"].iloc[0]
    assert loser["waic_diff"] > 3 * loser["waic_se"]
    assert names["spatial"].check().ok
    assert total["0.025quant"] < names["truth"] < total["0.975quant"]


def test_the_sheets_are_not_stale():
    written = runpy.run_path(str(ROOT / "docs" / "sheets.py"))["pages"]()
    saved = {page.name: page.read_text(encoding="utf-8") for page in PAGES if page.name.endswith("-sheets.md")}
    assert saved == written, "Run `make sheets`."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(
        r"\]\((?!http)([^)#\s]+)", re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    )
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)\)", PAGES[0].read_text(encoding="utf-8")))
    assert listed == {page.name for page in PAGES[1:]}


def test_the_readme_lists_every_notebook():
    listed = set(re.findall(r"\(notebooks/([\w-]+\.ipynb)\)", PAGES[0].read_text(encoding="utf-8")))
    assert listed == {path.name for path in (ROOT / "notebooks").glob("*.ipynb")}
