"""log |s C + G| as a cheap, smooth function of log s, for a positive diagonal C and a sparse G."""

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import Chebyshev, chebyshev

from gmrfinla.arrays import Floats
from gmrfinla.latent.structure import pattern_of
from gmrfinla.sparse import Analysis

_DENSE_SIZE = 800
_PIECE_WIDTH = 3.0
_DEGREE = 14


class PencilDeterminant:
    """It equals log |C| + Σ log(s + λ) over the eigenvalues λ of C⁻¹G, which a small G gives directly.

    That sum is analytic in log s within π of the real line. So for a large G a few factorisations give a
    Chebyshev series whose error falls as 4.4^−degree, and every later value and derivative is free.
    """

    def __init__(self, diagonal: Floats, matrix: sp.csr_array) -> None:
        self._log_diagonal = float(np.log(diagonal).sum())
        root = sp.diags_array(diagonal**-0.5)
        matrix = root @ matrix @ root
        self._eigenvalues: Floats | None = None
        if len(diagonal) <= _DENSE_SIZE:
            self._eigenvalues = np.maximum(np.linalg.eigvalsh(matrix.toarray()), 0)
        else:
            self._analysis = Analysis(pattern_of(matrix))
            self._values = self._analysis.pattern.values_of(matrix)
            self._pieces: dict[int, Chebyshev] = {}

    def _factorized(self, log_shift: float) -> float:
        values = self._values.copy()
        values[self._analysis.pattern.diagonal] += np.exp(log_shift)
        return self._analysis.factorize(values).log_determinant

    def __call__(self, log_shift: float) -> float:
        if self._eigenvalues is not None:
            return self._log_diagonal + float(np.log(np.exp(log_shift) + self._eigenvalues).sum())
        piece = int(log_shift // _PIECE_WIDTH)
        if piece not in self._pieces:
            # These nodes include both ends, so that neighbouring pieces meet.
            nodes = _PIECE_WIDTH * (piece + (1 + chebyshev.chebpts2(_DEGREE + 1)) / 2)
            self._pieces[piece] = Chebyshev.fit(nodes, [self._factorized(node) for node in nodes], _DEGREE)
        return self._log_diagonal + float(self._pieces[piece](log_shift))
