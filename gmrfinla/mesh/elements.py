"""Finite-element matrices for the piecewise linear basis ψ (Lindgren, Rue and Lindström 2011)."""

import numpy as np
from scipy import sparse

from .triangles import areas, sides


def lumped_mass(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Cᵢ = ∫ ψᵢ: a third of the area of every triangle at vertex i."""
    return np.bincount(triangles.ravel(), np.repeat(areas(vertices[triangles]) / 3, 3), len(vertices))


def stiffness(vertices: np.ndarray, triangles: np.ndarray) -> sparse.csr_array:
    """Gᵢⱼ = ∫ ∇ψᵢ·∇ψⱼ, which on one triangle is eᵢ·eⱼ / (4 area) for the sides e that face i and j."""
    corners = vertices[triangles]
    side = sides(corners)
    local = np.einsum("tik,tjk->tij", side, side) / (4 * areas(corners))[:, None, None]
    rows, columns = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
    return sparse.coo_array((local.ravel(), (rows, columns)), shape=(len(vertices), len(vertices))).tocsr()
