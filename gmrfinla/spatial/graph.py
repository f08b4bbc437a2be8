"""Which regions are neighbours."""

import os
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gmrfinla.arrays import Integers
from gmrfinla.errors import InputError
from gmrfinla.spatial import graph_file
from gmrfinla.spatial.adjacency import from_matrix, undirected
from gmrfinla.spatial.labels import number_pairs


class Graph:
    """An undirected graph of labelled regions. It never changes: its attributes are copies.

    `adjacency` is a square sparse or dense matrix, a labelled frame, or libpysal's weights. Any non-zero entry off the
    diagonal makes two regions neighbours. `labels` default to those it carries, or else to 1, ..., n.
    """

    __slots__ = ("_adjacency", "_labels")

    def __init__(self, adjacency: Any, labels: Any = None) -> None:
        self._adjacency, self._labels = from_matrix(adjacency, labels)

    @classmethod
    def from_edges(cls, pairs: Any, labels: Any = None) -> Self:
        """From two columns of labels, with each pair either way round or both. The regions are sorted by label.

        `labels` adds regions that are in no pair. It may repeat those that are, so a column of the data will do.
        """
        regions, first, second = number_pairs(pairs, labels)
        return cls(undirected(first, second, len(regions)), regions)

    @property
    def labels(self) -> pd.Index:
        """The regions' labels, in the order of the rows of `adjacency`."""
        return self._labels.copy(deep=True)

    @property
    def adjacency(self) -> sparse.csr_array:
        """The symmetric matrix with 1.0 for neighbours, and nothing on its diagonal."""
        return self._adjacency.copy()

    @property
    def components(self) -> Integers:
        """The connected component of each region, numbered from 0 in order of first appearance."""
        return connected_components(self._adjacency, directed=False)[1].astype(np.int64)

    @property
    def edges(self) -> pd.DataFrame:
        """Each pair of neighbours once, as labels in the columns `a` and `b`."""
        first, second = sparse.triu(self._adjacency, format="csr").nonzero()
        return pd.DataFrame({"a": self._labels[first], "b": self._labels[second]})

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save in R-INLA's format, which has only numbers for labels.

        Labels 1, ..., n or 0, ..., n - 1 are kept. With any others, node k in the file is `labels[k - 1]`.
        """
        numbers = np.arange(1, len(self) + 1)
        if self._labels.dtype.kind == "i" and (self._labels.min(), self._labels.max() - len(self)) in ((1, 0), (0, -1)):
            numbers = self._labels.to_numpy()
        graph_file.write(Path(path).expanduser(), self._adjacency, numbers)

    def __len__(self) -> int:
        return len(self._labels)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Graph):
            return NotImplemented
        return self._labels.tolist() == other._labels.tolist() and (self._adjacency != other._adjacency).nnz == 0

    def __hash__(self) -> int:
        return hash((tuple(self._labels.tolist()), self._adjacency.indices.astype(np.int64).tobytes()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._adjacency, self._labels)

    def __repr__(self) -> str:
        sizes = np.bincount(self.components)
        pairs, islands = self._adjacency.nnz // 2, (sizes == 1).sum()
        return f"Graph(regions={len(self)}, edges={pairs}, components={len(sizes)}, islands={islands})"


def read_graph(path: str | os.PathLike[str]) -> Graph:
    """Read a graph file in R-INLA's format. The labels are the file's node numbers, from 0 or from 1."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_graph() takes the path of a file, not {type(path).__name__!r}.")
    try:
        return Graph(*graph_file.read(Path(os.path.expanduser(path))))
    except InputError as error:
        raise InputError(f"Cannot read the graph file {os.fspath(path)!r:.200}. {error}") from None
