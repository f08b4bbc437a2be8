"""Neighbourhood graphs, and covariates that are functions of place."""

from gmrfinla.spatial.graph import Graph, read_graph
from gmrfinla.spatial.polygon_layer import PolygonLayer
from gmrfinla.spatial.raster import Raster

__all__ = ["Graph", "PolygonLayer", "Raster", "read_graph"]
