"""Triangular meshes: building them, their finite-element matrices, and projecting points onto them."""

from .errors import MeshError, MeshWarning, OutsideMesh
from .mesh import Mesh

__all__ = ["Mesh", "MeshError", "MeshWarning", "OutsideMesh"]
