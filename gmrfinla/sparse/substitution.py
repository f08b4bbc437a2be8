"""Triangular solves for many right-hand sides at once. cvxopt would take them one at a time.

The rows of `x` are contiguous, so a gathered set of them is, to BLAS, its own transpose.
"""

from scipy.linalg import blas

from .blocks import Block
from .indexing import Floats


def forward(blocks: list[Block], values: Floats, x: Floats) -> None:
    """Overwrite `x` with `L⁻¹ x`."""
    for block in blocks:
        own = x[block.columns].T
        if not own.any():  # columns of a projector or of the identity reach few blocks
            continue
        triangle, rectangle = block.panel(values)
        own = blas.dtrsm(1.0, triangle, own, side=1, lower=1, trans_a=1, overwrite_b=1)
        x[block.columns] = own.T
        if len(block.rows):
            x[block.rows] = blas.dgemm(-1.0, own, rectangle, 1.0, x[block.rows].T, trans_b=1, overwrite_c=1).T


def backward(blocks: list[Block], values: Floats, x: Floats) -> None:
    """Overwrite `x` with `L⁻ᵀ x`."""
    for block in reversed(blocks):
        triangle, rectangle = block.panel(values)
        own = x[block.columns].T
        if len(block.rows):
            own = blas.dgemm(-1.0, x[block.rows].T, rectangle, 1.0, own, overwrite_c=1)
        x[block.columns] = blas.dtrsm(1.0, triangle, own, side=1, lower=1, overwrite_b=1).T
