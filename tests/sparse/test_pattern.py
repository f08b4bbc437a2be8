import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from gmrfinla.sparse import Pattern


@pytest.fixture
def pattern():
    return Pattern(4, [0, 2, 2, 1], [2, 0, 0, 3])


def test_entries_are_the_lower_triangle_by_columns_with_the_diagonal(pattern):
    assert (pattern.size, pattern.nnz) == (4, 6)
    assert_array_equal(pattern.rows, [0, 2, 1, 3, 2, 3])
    assert_array_equal(pattern.cols, [0, 0, 1, 1, 2, 3])
    assert_array_equal(pattern.diagonal, [0, 2, 4, 5])


def test_locate_broadcasts_over_both_triangles(pattern):
    assert_array_equal(pattern.locate([[0], [2]], [0, 2]), [[0, 1], [1, 4]])
    assert pattern.locate(1, 3) == 3
    assert pattern.locate([], []).shape == (0,)


def test_bad_indices_are_refused(pattern):
    with pytest.raises(KeyError, match=r"\(3, 0\)"):
        pattern.locate(0, 3)
    for outside in (-1, 4):
        with pytest.raises(IndexError, match="size is 4"):
            pattern.locate([0], [outside])
    with pytest.raises(TypeError, match="integers"):
        Pattern(4, [0.5], [1])


@pytest.mark.parametrize("dtype", [np.int32, np.uint32, np.uint64])
def test_narrow_and_unsigned_indices_do_not_overflow(dtype):
    rows, cols = np.array([99_999], dtype), np.array([99_998], dtype)
    pattern = Pattern(100_000, rows, cols)
    assert pattern.locate(rows, cols) == pattern.nnz - 2


def test_matrix_and_values_are_inverse(any_matrix):
    pattern, values = any_matrix
    dense = np.zeros((pattern.size, pattern.size))
    dense[pattern.rows, pattern.cols] = dense[pattern.cols, pattern.rows] = values
    matrix = pattern.matrix(values)
    assert_array_equal(matrix.toarray(), dense)
    assert_array_equal(matrix.indices, sparse.csr_array(dense).indices)
    assert_array_equal(pattern.values_of(matrix), values)


def test_a_product_needs_no_matrix(any_matrix):
    pattern, values = any_matrix
    vector = np.cos(np.arange(pattern.size))
    np.testing.assert_allclose(pattern.times(values, vector), pattern.matrix(values).toarray() @ vector, atol=1e-10)


def test_changing_a_matrix_leaves_the_pattern_alone(pattern):
    pattern.matrix(np.arange(6) % 2).eliminate_zeros()
    assert pattern.matrix(np.ones(6)).sum() == 8


def test_values_of_sums_duplicates_and_ignores_stored_zeros(pattern):
    matrix = sparse.coo_array(([1, 2, 3, 0], ([2, 2, 0, 3], [0, 0, 2, 0])), shape=(4, 4))
    assert_array_equal(pattern.values_of(matrix), [0, 3, 0, 0, 0, 0])
    with pytest.raises(KeyError):
        pattern.values_of(np.ones((4, 4)))
    with pytest.raises(ValueError, match="shape"):
        pattern.values_of(sparse.eye_array(3))


def test_locate_finds_many_entries_at_once(pattern):
    positions = np.random.default_rng(0).integers(pattern.nnz, size=(200, 100))
    rows, cols = pattern.rows[positions], pattern.cols[positions]
    assert_array_equal(pattern.locate(cols, rows), positions, strict=True)
    rows[5, 5], cols[5, 5] = 3, 0
    with pytest.raises(KeyError, match=r"\(3, 0\)"):
        pattern.locate(rows, cols)
