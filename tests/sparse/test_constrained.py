import numpy as np
import pytest
import scipy.linalg
from scipy import sparse

from gmrfinla.sparse import Analysis, NotPositiveDefinite, Pattern
from gmrfinla.sparse.constrained import ConstrainedFactor, Subspace

SIZE = 12
BENDS = np.diff(np.eye(SIZE), 2, axis=0)
WALK = BENDS.T @ BENDS  # blind to a level and a trend
LEVEL, TREND, WAVE = np.ones(SIZE), np.arange(SIZE), np.cos(np.arange(SIZE))
CASES = {
    "no constraints": (WALK + np.eye(SIZE), [], []),
    "definite": (WALK + np.eye(SIZE), [LEVEL, WAVE], []),
    "the null space": (WALK, [LEVEL, TREND], [0, 11]),
    "oblique to the null space": (WALK, [LEVEL + WAVE, 1e3 * TREND**2, WAVE], [2, 7]),
    "more pins than are needed": (WALK + np.diag(1.0 * (TREND == 3)), [LEVEL], [0, 11]),
    "a pin with nothing on the diagonal": (np.diag(1.0 * TREND), [LEVEL], [0]),
}


def factorized(matrix, constraints, pins):
    pattern = Pattern(SIZE, *np.nonzero(matrix))
    subspace = Subspace(sparse.csr_array(np.reshape(constraints, (-1, SIZE))), np.array(pins, int))
    return ConstrainedFactor(Analysis(pattern), pattern.values_of(matrix), subspace)


@pytest.mark.parametrize("name", CASES)
def test_it_equals_the_inverse_on_a_basis_of_the_subspace(name, backend):
    matrix, constraints, pins = CASES[name]
    basis = scipy.linalg.null_space(np.array(constraints)) if constraints else np.eye(SIZE)
    covariance = basis @ np.linalg.solve(basis.T @ matrix @ basis, basis.T)
    factor = factorized(matrix, constraints, pins)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(basis.T @ matrix @ basis)[1], abs=1e-9)
    np.testing.assert_allclose(factor.solve(np.eye(SIZE)), covariance, atol=1e-9)
    np.testing.assert_allclose(factor.solve(WAVE), covariance @ WAVE, atol=1e-9)
    on_pattern = covariance[factor.pattern.rows, factor.pattern.cols]
    np.testing.assert_allclose(factor.selected_inverse(), on_pattern, atol=1e-9)

    draws = factor.draw(20_000, np.random.default_rng(0))
    np.testing.assert_allclose(basis @ basis.T @ draws, draws, atol=1e-9)
    white = np.linalg.cholesky(basis.T @ matrix @ basis).T @ basis.T @ draws
    np.testing.assert_allclose(white @ white.T / 20_000, np.eye(len(white)), atol=0.04)


def test_a_matrix_that_only_its_pins_make_definite_is_rejected(backend):
    with pytest.raises(NotPositiveDefinite):
        factorized(WALK - 1e-3 * np.eye(SIZE), [LEVEL], [0, 11])
