import contextlib
import random

import pytest

from gmrfinla.errors import InputError
from gmrfinla.spatial import Graph, graph_file, read_graph

TEXT = "4\n1 1 2\n2 2 1 3\n3 1 2\n4 0\n"
GRAPH = Graph.from_edges([(1, 2), (2, 3)], labels=[4])


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "map.graph"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        "4 4 0 3 1 2 2 2\n3\n1 1 1 2",
        TEXT.replace("\n", "\r\n\r\n"),
        TEXT.replace("\n", " # note\r"),
        TEXT.replace(" ", "\t"),
        TEXT.replace(" ", ",").replace("\n", ",,\n"),
        TEXT.replace("4", "4e+00").replace("3", "3.0"),
        ("# Västerbotten\n" + TEXT).encode("cp1252"),
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
    ],
)
def test_reads_alike_however_it_was_saved(read, content):
    assert read(content) == GRAPH


def test_a_zero_based_file_keeps_its_labels(read):
    assert read("4\n0 1 1\n1 2 0 2\n2 1 1\n3 0\n") == Graph(GRAPH.adjacency, range(4))


def test_writing_keeps_node_numbers_and_numbers_other_labels(tmp_path):
    path = tmp_path / "map.graph"
    for labels in ([1, 2, 3, 4], list("dcba"), [10, 20, 30, 40]):
        Graph(GRAPH.adjacency, labels).write(path)
        assert path.read_text() == TEXT
    Graph(GRAPH.adjacency, [3, 0, 2, 1]).write(str(path))
    assert read_graph(str(path)) == Graph.from_edges([(3, 0), (0, 2)], labels=[1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("2\n1 1 2\n2 0", "1 has 2 as a neighbour, but 2 does not have 1"),
        ("", "no numbers"),
        ("0", "starts with 0"),
        ("999999999999\n1 0", "declares 999999999999 nodes"),
        ("2\n1 999999999999 2\n2 1 1", "ends after 0 whole nodes"),
        (TEXT + "5 0", "after the last of its 4 nodes"),
        ("2\n1 0\n1 0", "node 1 more than once, and not node 2"),
        ("2\n1 0\n7 0", "node 7.*1 to 2"),
        ("2\n1 1 0\n2 0", "Node 1 has the neighbour 0"),
        ("2\n1 1 2\n2 1 NA", "Line 3 has 'NA'"),
        ("2\n1 -1\n2 0", "Line 2 has '-1'"),
        ("1.000\n1 0", "Line 1 has '1.000'"),
        ("1e99", "neither a node nor a count"),
        ("9" * 5000, "Line 1"),
        (b"PK\x03\x04\xff\x00", "plain text"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_broken_file_is_explained(read, content, message):
    with pytest.raises(InputError, match=rf"map\.graph.*{message}"):
        read(content)


def test_refuses_what_is_not_a_file_of_fair_size(read, tmp_path, monkeypatch):
    for path, message in [(tmp_path, "not a regular file"), (tmp_path / "none", "no such file"), (3, "path of a file")]:
        with pytest.raises(InputError, match=message):
            read_graph(path)
    monkeypatch.setattr(graph_file, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        read(TEXT)


@pytest.mark.filterwarnings("error")
def test_a_damaged_file_gives_a_graph_or_our_own_error(read):
    chance = random.Random(1)
    pieces = [b"", b" ", b"\n", b"#", b"\0", b"\xff\xfe", b"0", b"1", b"3", b"9" * 14, b"e", b".", b"-", b"\x1c"]
    for _ in range(600):
        content = bytearray(TEXT.encode(chance.choice(["utf-8", "utf-8", "utf-16"])))
        for _ in range(chance.randint(1, 4)):
            start = chance.randint(0, len(content))
            content[start : start + chance.randint(0, 3)] = chance.choice([*pieces, chance.randbytes(2)])
        with contextlib.suppress(InputError):
            assert len(read(bytes(content))) > 0
