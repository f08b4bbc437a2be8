"""The selected inverse of a supernodal factor."""

import numpy as np
from scipy.linalg import blas, lapack

from .blocks import Block
from .indexing import Floats


def selected_inverse(blocks: list[Block], values: Floats, count: int) -> Floats:
    """The `count` entries of `S = H⁻¹` on the pattern, by Takahashi's recursion from the roots down.

    With 1 for a block's columns, 2 for its rows and `Y = -L₂₁ L₁₁⁻¹`,

        S₂₁ = S₂₂ Y,    S₁₁ = L₁₁⁻ᵀ L₁₁⁻¹ + Yᵀ S₂₁,

    and `S₂₂` is part of the parent's front. Only lower triangles are meaningful. The sweep is depth first, so only
    the fronts on one path are alive. All products go through SciPy, so that one pool of BLAS threads does them.
    """
    selected = np.empty(count)
    pending = [(block, np.empty((0, 0))) for block in blocks if not len(block.rows)]
    while pending:
        block, parent_front = pending.pop()
        width, height = len(block.columns), len(block.rows)
        triangle, rectangle = block.panel(values)
        inverse = lapack.dtrtri(triangle, lower=1)[0]
        if height:
            outer = parent_front.T.take(block.in_parent, axis=0).take(block.in_parent, axis=1).T
            weights = blas.dtrmm(-1.0, inverse, rectangle, side=1, lower=1)
            across = blas.dsymm(1.0, outer, weights, lower=1)
            inner = lapack.dlauum(inverse, lower=1, overwrite_c=1)[0]
            front = np.empty((width + height, width + height if block.children else width), order="F")
            front[:width, :width] = blas.dgemm(1.0, weights, across, 1.0, inner, trans_a=1, overwrite_c=1)
            front[width:, :width] = across
            if block.children:
                front[width:, width:] = outer
        else:
            front = lapack.dlauum(inverse, lower=1, overwrite_c=1)[0]
        selected[block.entries] = front.T.take(block.entry_places)
        pending += [(child, front) for child in block.children]
    return selected
