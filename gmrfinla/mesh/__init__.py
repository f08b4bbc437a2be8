"""Meshes: building them, their finite-element matrices, and projecting points onto them."""

from .base import BaseMesh
from .build import mesh_2d
from .errors import MeshError, MeshWarning, OutsideMesh
from .line import LineMesh, mesh_1d
from .mesh import Mesh
from .sphere import SphereMesh, mesh_sphere

__all__ = [
    "BaseMesh",
    "LineMesh",
    "Mesh",
    "MeshError",
    "MeshWarning",
    "OutsideMesh",
    "SphereMesh",
    "mesh_1d",
    "mesh_2d",
    "mesh_sphere",
]
