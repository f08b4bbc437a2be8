import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from gmrfinla.errors import InputError
from gmrfinla.spatial import Graph

PATH = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
PAIRS = [("c", "b"), ("a", "b")]


def test_two_triangles_and_an_island():
    graph = Graph.from_edges([(1, 2), (2, 10), (10, 1), (4, 5), (5, 6), (6, 4)], labels=[3, 3, 1])
    assert graph.labels.tolist() == [1, 2, 3, 4, 5, 6, 10]
    assert graph.components.tolist() == [0, 0, 1, 2, 2, 2, 0]
    assert repr(graph) == "Graph(regions=7, edges=6, components=3, islands=1)"
    assert Graph.from_edges(graph.edges, graph.labels) == graph


@pytest.mark.parametrize(
    "pairs",
    [
        PAIRS,
        [*PAIRS, ("b", "a"), ("a", "b"), ("c", "c")],
        np.array(PAIRS),
        set(PAIRS),
        pd.DataFrame(PAIRS, index=[7, 7]),
        pd.DataFrame(PAIRS, dtype="category"),
        pl.DataFrame(PAIRS, orient="row"),
        {"from": ["c", "a"], "to": ["b", "b"]},
    ],
)
def test_every_form_of_pairs(pairs):
    graph = Graph.from_edges(pairs)
    assert graph == Graph(PATH, ["a", "b", "c"])
    assert hash(graph) == hash(Graph(PATH, ["a", "b", "c"]))


def test_whole_floats_are_integer_labels():
    graph = Graph.from_edges(pd.DataFrame({"a": [1.0, 3.0], "b": pd.array([2, 2], dtype="Int32")}))
    assert graph == Graph(PATH)
    assert graph.labels.dtype == np.int64


def test_a_graph_may_have_no_edges():
    assert Graph.from_edges([], labels=["x", "y"]).components.tolist() == [0, 1]


@pytest.mark.parametrize(
    "matrix",
    [
        PATH.tolist(),
        PATH.astype(bool),
        sparse.csc_matrix(np.diag([1, 2, 1]) - PATH),
        sparse.lil_array(PATH / PATH.sum(axis=1, keepdims=True)),
        sparse.coo_array(([1, 1, 1, 1, 0], ([0, 1, 1, 2, 0], [1, 0, 2, 1, 2])), shape=(3, 3)),
        pd.DataFrame(PATH, index=[1, 2, 3], columns=["1", "2", "3"])[["2", "1", "3"]],
        SimpleNamespace(sparse=sparse.csr_matrix(PATH), id_order=[1, 2, 3]),
        SimpleNamespace(sparse=sparse.csr_array(PATH), unique_ids=pd.Index([1, 2, 3])),
    ],
)
def test_every_form_of_matrix(matrix):
    graph = Graph(matrix)
    assert graph.labels.tolist() == [1, 2, 3]
    assert isinstance(graph.adjacency, sparse.csr_array)
    assert (graph.adjacency.toarray() == PATH).all()
    assert graph.adjacency.nnz == 4


def test_is_a_value_that_cannot_change():
    matrix = sparse.csr_array(PATH.astype(float))
    graph = Graph(matrix)
    matrix.data[:] = graph.adjacency.data[:] = graph.components[:] = 0
    graph.labels.name = "renamed"
    with pytest.raises(AttributeError):
        graph.labels = [4, 5, 6]
    assert graph.labels.name is None
    assert pickle.loads(pickle.dumps(graph)) == graph == Graph(PATH)
    assert graph not in (Graph(PATH, [0, 1, 2]), Graph(np.ones((3, 3))), Graph(np.ones((2, 2))), "graph")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Graph(np.triu(PATH), list("abc")), "'a' has 'b' as a neighbour, but 'b' does not"),
        (lambda: Graph(np.ones((3, 2))), "square.*from_edges"),
        (lambda: Graph("map.graph"), "read_graph"),
        (lambda: Graph([[0, np.nan], [1, 0]]), "missing or infinite values for 1"),
        (lambda: Graph(PATH, ["a", "b"]), "3 regions but 2 labels"),
        (lambda: Graph(PATH, ["a", "b", "a"]), "Several regions.*'a'"),
        (lambda: Graph(PATH, "abc"), "one column"),
        (lambda: Graph(PATH, [[1], [2], [3]]), "single labels"),
        (lambda: Graph.from_edges([]), "at least one region"),
        (lambda: Graph.from_edges([("a", "b"), ("b", None)]), r"no label in row\(s\) 1"),
        (lambda: Graph.from_edges([("a", "b"), "bc"]), "row 1 is 'bc'"),
        (lambda: Graph.from_edges(pd.DataFrame(PATH)), "Select two"),
        (lambda: Graph.from_edges("pairs.csv"), "read_csv"),
        (lambda: Graph.from_edges([("Umeå", "b"), ("b", "umeå ")]), "'Umeå' and 'umeå '"),
        (lambda: Graph.from_edges([(1, 2)], labels=["1"]), "1 and '1'"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
