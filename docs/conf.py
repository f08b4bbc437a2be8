"""The manual as a site: `make site`. The README is its front page, and the README's links give the menu."""

import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "gmrfinla"
extensions = ["myst_nb"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "meshes/README.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

html_theme = "furo"
html_math_renderer = "mathml"  # browsers typeset it themselves, so that reading needs no network
html_show_copyright = html_copy_source = False

MENU = {"Manual": r"docs/[\w-]+\.md", "Notebooks": r"notebooks/[\w-]+\.ipynb|meshes/README\.md"}


def add_menu(app: Any, name: str, source: list[str]) -> None:
    if name == root_doc:
        tables = "\n".join(line for line in source[0].partition("## The manual")[2].splitlines() if line[:1] == "|")
        for caption, pattern in MENU.items():
            pages = "\n".join(dict.fromkeys(re.findall(rf"\(({pattern})\)", tables)))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def write_math(writer: Any, node: nodes.Element) -> None:
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div style="padding: 0.6em 0">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
    app.connect("source-read", add_menu)
    app.connect("build-finished", add_index)
