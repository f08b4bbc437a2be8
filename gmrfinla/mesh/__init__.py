"""Triangular meshes: building them, their finite-element matrices, and projecting points onto them."""

from .build import mesh_2d
from .errors import MeshError, MeshWarning, OutsideMesh
from .mesh import Mesh

__all__ = ["Mesh", "MeshError", "MeshWarning", "OutsideMesh", "mesh_2d"]
