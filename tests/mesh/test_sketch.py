import re
from xml.etree import ElementTree

from gmrfinla import Mesh
from gmrfinla.mesh import sketch

MESH = Mesh([[0, 0], [2, 0], [2, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])


def segments():
    path = ElementTree.fromstring(MESH._repr_html_()).find("svg/path").get("d")
    return {frozenset(ends) for ends in re.findall(r"M(\d+ \d+)L(\d+ \d+)", path)}


def test_a_notebook_shows_every_edge_with_north_up():
    assert len(segments()) == 5
    assert frozenset({"0 500", "1000 0"}) in segments()


def test_a_large_mesh_shows_its_outline(monkeypatch):
    monkeypatch.setattr(sketch, "MOST_EDGES", 4)
    assert len(segments()) == 4
