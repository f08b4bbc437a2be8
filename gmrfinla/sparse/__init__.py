"""Sparse Cholesky factorisation on a fixed pattern: solves, samples, log-determinants and the selected inverse."""

from .analysis import Analysis
from .backends import available_backends
from .factor import Factor, NotPositiveDefinite
from .pattern import Pattern, refilled
from .threads import blas_threads

__all__ = ["Analysis", "Factor", "NotPositiveDefinite", "Pattern", "available_backends", "blas_threads", "refilled"]
