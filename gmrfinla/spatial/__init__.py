"""Neighbourhood graphs."""

from gmrfinla.spatial.graph import Graph, read_graph

__all__ = ["Graph", "read_graph"]
