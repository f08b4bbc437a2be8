import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from gmrfinla.sparse import Analysis, NotPositiveDefinite, Pattern


def assert_matches_dense(pattern, values, backend):
    factor = Analysis(pattern, backend).factorize(values)
    dense = pattern.matrix(values).toarray()
    inverse = np.linalg.inv(dense)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    assert_allclose(factor.selected_inverse(), inverse[pattern.rows, pattern.cols], atol=1e-10)
    assert_allclose(factor.solve(np.eye(pattern.size)), inverse, atol=1e-10)
    root = factor.correlate(np.eye(pattern.size))
    assert_allclose(root @ root.T, inverse, atol=1e-10)
    for shape in [(), (1,), (3,), (20,)]:
        b = np.random.default_rng(0).normal(size=(pattern.size, *shape))
        assert_allclose(factor.solve(b), inverse @ b, atol=1e-9, strict=True)
        assert_allclose(factor.correlate(b), root @ b, atol=1e-9, strict=True)


def test_matches_dense_twin(any_matrix, backend):
    assert_matches_dense(*any_matrix, backend)


def test_strips_gather_what_index_maps_do(any_matrix, monkeypatch):
    monkeypatch.setattr("gmrfinla.sparse.blocks.MAPPED_ENTRIES", 0)
    assert_matches_dense(*any_matrix, None)


@pytest.mark.parametrize("seed", range(16))
def test_random_patterns_match_dense_twin(seed, draw, backend):
    generator = np.random.default_rng(seed)
    size = int(generator.integers(100, 450))
    graph = sparse.random_array((size, size), density=generator.uniform(0.3, 4) / size, rng=generator)
    assert_matches_dense(*draw(graph, seed), backend)


def test_empty_matrix(backend):
    factor = Analysis(Pattern(0, [], []), backend).factorize([])
    assert factor.log_determinant == 0
    assert factor.solve(np.zeros(0)).shape == factor.selected_inverse().shape == (0,)
    assert factor.correlate(np.zeros((0, 3))).shape == (0, 3)


@pytest.mark.parametrize("columns", [0, 1, 2, 12])
@pytest.mark.parametrize("order", "CF")
def test_arguments_are_left_alone(matrix, backend, columns, order):
    pattern, values = matrix
    b = np.asarray(np.random.default_rng(0).normal(size=(pattern.size, columns)), order=order)
    kept_values, kept = values.copy(), b.copy()
    b.flags.writeable = False
    factor = Analysis(pattern, backend).factorize(values)
    assert_allclose(pattern.matrix(values) @ factor.solve(b), kept, atol=1e-9)
    assert factor.correlate(b).shape == b.shape
    assert_array_equal(b, kept)
    assert_array_equal(values, kept_values)


def test_wrong_shapes_are_refused(matrix, backend):
    pattern, values = matrix
    analysis = Analysis(pattern, backend)
    with pytest.raises(ValueError, match="one for each stored entry"):
        analysis.factorize(values[1:])
    with pytest.raises(ValueError, match=f"{pattern.size} rows"):
        analysis.factorize(values).solve(np.ones(pattern.size + 1))


@pytest.mark.parametrize("bad", [-1.0, 0.0, np.nan, np.inf])
def test_bad_matrices_are_refused_and_leave_no_trace(matrix, backend, bad):
    pattern, values = matrix
    expected = Analysis(pattern, backend).factorize(values).selected_inverse()
    analysis = Analysis(pattern, backend)
    for position in pattern.diagonal[[0, pattern.size // 2, -1]]:
        spoiled = values.copy()
        spoiled[position] = bad
        for refused in (spoiled, np.full(pattern.nnz, bad)):
            with pytest.raises(NotPositiveDefinite):
                analysis.factorize(refused)
        assert_allclose(analysis.factorize(values).selected_inverse(), expected, atol=1e-12)


def test_indefinite_matrix_with_positive_diagonal_is_refused(matrix, backend):
    pattern, values = matrix
    values[pattern.diagonal] *= 0.3
    with pytest.raises(NotPositiveDefinite):
        Analysis(pattern, backend).factorize(values)


def test_factors_are_independent(matrix, backend):
    pattern, values = matrix
    analysis, b = Analysis(pattern, backend), np.ones(pattern.size)
    first = analysis.factorize(values)
    inverse, solution = first.selected_inverse(), first.solve(b)
    factors = {}
    for scale in range(1, 6):
        factors[scale] = analysis.factorize(scale * values)
        analysis.factorize(100 * values)  # dropped, so that its memory is used again
    del analysis, first
    for scale, factor in factors.items():
        factor.correlate(b)
        assert_allclose(scale * factor.selected_inverse(), inverse, atol=1e-10)
        assert_allclose(scale * factor.solve(b), solution, atol=1e-9)


def test_zeros_on_the_pattern_keep_their_place(matrix, backend):
    pattern, values = matrix
    analysis = Analysis(pattern, backend)
    identity = pattern.values_of(sparse.eye_array(pattern.size))
    assert_allclose(analysis.factorize(2 * identity).selected_inverse(), identity / 2)
    inverse = np.linalg.inv(pattern.matrix(values).toarray())
    assert_allclose(analysis.factorize(values).selected_inverse(), inverse[pattern.rows, pattern.cols], atol=1e-10)


def test_long_chain_has_the_variances_of_its_autoregression(backend):
    size, correlation = 50_000, 0.9
    pattern = Pattern(size, np.arange(1, size), np.arange(size - 1))
    values = np.where(pattern.rows == pattern.cols, 1 + correlation**2, -correlation)
    values[pattern.diagonal[[0, -1]]] = 1
    factor = Analysis(pattern, backend).factorize(values / (1 - correlation**2))
    assert_allclose(factor.selected_inverse(), correlation ** (pattern.rows - pattern.cols))


@pytest.mark.parametrize("side", [10, 25])
def test_nearly_intrinsic_field_is_as_accurate_as_its_condition_allows(side, backend):
    difference = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    operator = sparse.kronsum(difference.T @ difference, difference.T @ difference) + 1e-3 * sparse.eye_array(side**2)
    precision = sparse.coo_array(operator @ operator)
    pattern = Pattern(side**2, precision.row, precision.col)
    root = np.linalg.inv(operator.toarray())
    factor = Analysis(pattern, backend).factorize(pattern.values_of(precision))
    assert_allclose(factor.selected_inverse(), (root @ root)[pattern.rows, pattern.cols], rtol=1e-7)
