"""Bayesian inference for latent Gaussian models, with R-INLA's formulas."""

from gmrfinla import priors
from gmrfinla.api import inla
from gmrfinla.errors import FitError, FitWarning, InputError
from gmrfinla.latent.matern import spde_pcmatern
from gmrfinla.mesh import Mesh, MeshError, MeshWarning, mesh_2d
from gmrfinla.model.likelihood import Likelihood
from gmrfinla.results.fit import Fit
from gmrfinla.spatial import Graph, read_graph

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
    "inla",
    "mesh_2d",
    "priors",
    "read_graph",
    "spde_pcmatern",
]
