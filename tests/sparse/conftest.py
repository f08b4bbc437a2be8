import numpy as np
import pytest
from scipy import sparse

from gmrfinla.sparse import Pattern, available_backends, blas_threads


def chain(size, reach=1):
    return sparse.diags_array([np.ones(size - k) for k in range(reach + 1)], offsets=range(reach + 1))


def grid(*sides):
    graph = sparse.eye_array(1)
    for side in sides:
        graph = sparse.kron(graph, chain(side) + chain(side).T)
    return graph


def bordered(graph, count):
    size = graph.shape[0]
    return sparse.block_array([[np.ones((count, count)), np.ones((count, size))], [None, graph]])


def paired(graph):
    """An independent effect on every node, as in the BYM model."""
    identity = sparse.eye_array(graph.shape[0])
    return sparse.block_array([[graph, identity], [None, identity]])


GRAPHS = {
    "single": lambda: sparse.eye_array(1),
    "small": lambda: bordered(grid(5, 6), 2),
    "diagonal": lambda: sparse.eye_array(300),
    "chain": lambda: bordered(chain(400, reach=2), 2),
    "narrow border": lambda: bordered(sparse.eye_array(300), 3),
    "wide border": lambda: bordered(sparse.eye_array(300), 25),
    "band": lambda: chain(400, reach=12),
    "grid": lambda: bordered(grid(22, 20), 3),
    "paired": lambda: bordered(paired(grid(16, 16)), 4),
    "space-time": lambda: bordered(grid(9, 9, 8), 6),
    "islands": lambda: sparse.block_diag([grid(14, 14), sparse.eye_array(70), chain(50), grid(6, 6, 5), grid(2, 2)]),
    "full": lambda: np.ones((200, 200)),
}


def draw_matrix(graph, seed=0):
    """The pattern of a graph with its nodes shuffled, and random positive definite values on it."""
    generator = np.random.default_rng(seed)
    graph = sparse.coo_array(sparse.csr_array(graph))
    graph.eliminate_zeros()
    shuffle = generator.permutation(graph.shape[0])
    pattern = Pattern(graph.shape[0], shuffle[graph.row], shuffle[graph.col])
    values = -generator.uniform(-0.2, 1, pattern.nnz)
    values[pattern.diagonal] = 0
    values[pattern.diagonal] = abs(pattern.matrix(values)).sum(axis=1) + generator.uniform(0.01, 0.1, pattern.size)
    return pattern, values


@pytest.fixture
def one_thread():
    with blas_threads(0):
        yield


@pytest.fixture(params=available_backends())
def backend(request, one_thread):
    return request.param


@pytest.fixture
def draw():
    return draw_matrix


@pytest.fixture(params=GRAPHS)
def any_matrix(request):
    return draw_matrix(GRAPHS[request.param]())


@pytest.fixture(params=["small", "chain", "space-time"], ids=["dense", "simplicial", "supernodal"])
def matrix(request):
    """One matrix for each method of factorisation."""
    return draw_matrix(GRAPHS[request.param]())
