"""Movement between neighbouring cells (Osada et al. 2018, section 3.2).

In one step an animal in cell i goes to j, which is i itself or a neighbour, with probability proportional to
exp(distance · dᵢⱼ + preferenceⱼ). An edge reflects, because the sum runs over the cells that exist.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.special import softmax

from gmrfinla.arrays import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class Moves:
    """Each cell's choices, (cells, choices), with staying first. Those that are not `possible` are padding."""

    targets: Integers
    lengths: Floats
    possible: Mask
    steps: int

    @classmethod
    def between(cls, adjacency: sp.csr_array, places: Floats, steps: int) -> "Moves":
        counts = np.diff(adjacency.indptr)
        possible = np.arange(counts.max() + 1) <= counts[:, None]
        targets = np.repeat(np.arange(len(counts))[:, None], possible.shape[1], axis=1)
        targets[:, 1:][possible[:, 1:]] = adjacency.indices
        return cls(targets, np.linalg.norm(places[targets] - places[:, None], axis=2), possible, steps)

    @property
    def width(self) -> float:
        """The usual distance from a cell to its nearest neighbour."""
        nearest = np.where(self.lengths > 0, self.lengths, np.inf).min(axis=1)
        return float(np.median(nearest[np.isfinite(nearest)])) if np.isfinite(nearest).any() else 1.0

    def probabilities(self, distance: Floats | float, preference: Floats) -> Floats:
        """Of each choice in one step. `distance` is (...) and `preference` is (..., cells)."""
        appeal = np.multiply.outer(distance, self.lengths) + preference[..., self.targets]
        return softmax(np.where(self.possible, appeal, -np.inf), axis=-1)

    def matrix(self, weights: Floats) -> sp.csc_array:
        """The matrix that moves numbers by one step: destinations by origins."""
        cells, choices = self.targets.shape
        return sp.csc_array((weights.ravel(), self.targets.ravel(), choices * np.arange(cells + 1)), (cells, cells))

    def over_a_year(self, step: sp.sparray, numbers: Floats) -> Floats:
        for _ in range(self.steps):
            numbers = step @ numbers
        return numbers

    def scatter(self, numbers: Integers, probabilities: Floats, rng: np.random.Generator) -> Integers:
        """Move whole animals for a year. `numbers` is (runs, cells), and each run has its own probabilities."""
        for _ in range(self.steps):
            runs, cells = np.nonzero(numbers)
            moved = rng.multinomial(numbers[runs, cells], probabilities[runs, cells])
            places = runs[:, None] * numbers.shape[1] + self.targets[cells]
            numbers = np.bincount(places.ravel(), moved.ravel(), numbers.size).astype(int).reshape(numbers.shape)
        return numbers
