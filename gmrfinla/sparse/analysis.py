"""The work that is done once for a pattern, and the choice of how to factorise it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .backends import available_backends, choose_backend
from .dense import DenseMethod
from .factor import Factor, NotPositiveDefinite
from .ordering import Ordering, best_ordering, natural_ordering
from .pattern import Pattern
from .simplicial import SimplicialMethod
from .supernodal import SupernodalMethod

LARGEST_DENSE_SIZE = 150
# The simplicial selected inverse stores a coefficient for each flop, so it suits only thin factors.
SIMPLICIAL_FLOPS_PER_COLUMN = 200
MOST_SIMPLICIAL_FLOPS = 1.5e7


class Analysis:
    """The ordering and the symbolic factorisation of a pattern. Several threads may use it at once.

    `backend` is "suitesparse" or "cvxopt". By default it is `GMRFINLA_BACKEND`, or else the first that is available.
    `flops`, the work of one factorisation, and `factor_entries` depend on the pattern alone.
    """

    def __init__(self, pattern: Pattern, backend: str | None = None) -> None:
        self._prepare(pattern, backend, None)

    @property
    def memory_bytes(self) -> int:
        """An estimate of the memory for one factor and its selected inverse. It needs no numeric work."""
        return self._method.memory_bytes

    def factorize(self, values: ArrayLike) -> Factor:
        """The Cholesky factor of the matrix with these values on the pattern. Raises `NotPositiveDefinite`."""
        values = self.pattern.checked(values)
        if not np.isfinite(values).all():
            raise NotPositiveDefinite("The matrix has entries that are not finite.")
        return self._method.factorize(values)

    def __getstate__(self) -> dict[str, Any]:
        return {"pattern": self.pattern, "backend": self.backend, "ordering": self._ordering}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The machine that loads a fit may lack the back end of the one that saved it.
        backend = state["backend"] if state["backend"] in available_backends() else None
        self._prepare(state["pattern"], backend, state["ordering"])

    def _prepare(self, pattern: Pattern, backend: str | None, ordering: Ordering | None) -> None:
        self.pattern = pattern
        self.backend, binding = choose_backend(backend)
        dense = pattern.size <= LARGEST_DENSE_SIZE
        self._ordering = ordering or (natural_ordering(pattern.size) if dense else best_ordering(pattern))
        self.flops = self._ordering.flops
        self.factor_entries = int(self._ordering.column_counts.sum())
        self._method: DenseMethod | SimplicialMethod | SupernodalMethod
        if dense:
            self._method = DenseMethod(pattern)
        elif self.flops <= min(SIMPLICIAL_FLOPS_PER_COLUMN * pattern.size, MOST_SIMPLICIAL_FLOPS):
            self._method = SimplicialMethod(pattern, self._ordering, binding)
        else:
            self._method = SupernodalMethod(pattern, self._ordering, binding)
