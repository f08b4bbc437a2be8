"""Bayesian inference for latent Gaussian models, with R-INLA's formulas."""

from gmrfinla import ecology, families, latent, plots, priors
from gmrfinla.api import inla, inla_many
from gmrfinla.comparison import compare
from gmrfinla.errors import FitError, FitWarning, InputError
from gmrfinla.latent.matern import spde_pcmatern
from gmrfinla.loading import load
from gmrfinla.mesh import Mesh, MeshError, MeshWarning, mesh_1d, mesh_2d, mesh_sphere
from gmrfinla.model.areas import areal
from gmrfinla.model.delta import delta
from gmrfinla.model.likelihood import Likelihood
from gmrfinla.model.points import lgcp
from gmrfinla.results.fit import Fit
from gmrfinla.spatial import Graph, PolygonLayer, Raster, read_graph

__version__ = "0.1.0"

__all__ = [
    "Fit",
    "FitError",
    "FitWarning",
    "Graph",
    "InputError",
    "Likelihood",
    "Mesh",
    "MeshError",
    "MeshWarning",
    "PolygonLayer",
    "Raster",
    "areal",
    "compare",
    "delta",
    "ecology",
    "families",
    "inla",
    "inla_many",
    "latent",
    "lgcp",
    "load",
    "mesh_1d",
    "mesh_2d",
    "mesh_sphere",
    "plots",
    "priors",
    "read_graph",
    "spde_pcmatern",
]
