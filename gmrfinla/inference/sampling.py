"""Joint draws of θ and x, which carry the mean and skewness corrections."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gmrfinla.arrays import Floats, Integers
from gmrfinla.inference.integration import Integration
from gmrfinla.inference.point import Objective
from gmrfinla.inference.skewness import Skewness
from gmrfinla.model.design import Design
from gmrfinla.sparse import blas_threads


@dataclass(frozen=True)
class Draws:
    theta: Floats  # (draws, every hyperparameter)
    x: Floats  # (nodes, draws)

    def by_theta(self, positions: slice | Integers = slice(None)) -> Iterator[tuple[Floats, Integers]]:
        """Each distinct value of this part of θ, with the draws that have it."""
        values, which = np.unique(self.theta[:, positions], axis=0, return_inverse=True)
        return ((value, np.flatnonzero(which == index)) for index, value in enumerate(values))

    def of(self, design: Design, rows: slice | Integers = slice(None)) -> Floats:
        """(rows, draws) of A(θ) x."""
        total = design.part(0)[rows] @ self.x
        for kind, chain in list(enumerate(design.chains))[1:]:
            if (part := design.part(kind)[rows]).nnz:
                total += (part @ self.x) * self.theta[:, list(chain)].prod(axis=1)
        return total


def draw(objective: Objective, integration: Integration, count: int, rng: np.random.Generator) -> Draws:
    """Independent draws. θ takes the values of the integration's components."""
    model, thetas = objective.workspace.model, integration.thetas
    chosen, x = rng.choice(len(thetas), count, p=integration.weights), np.empty((model.size, count))
    with blas_threads(objective.workspace.analysis.flops):
        for component in np.unique(chosen):
            fit = objective.approximate(thetas[component], integration.start_for(component))
            columns = np.flatnonzero(chosen == component)
            if objective.corrected:
                delta, bend = Skewness(fit).draw(len(columns), rng)
                x[:, columns] = (fit.state.x + fit.shift)[:, None] + delta + bend / 6
            else:
                x[:, columns] = fit.state.x[:, None] + fit.factor.draw(len(columns), rng)
    return Draws(model.complete(thetas[chosen]), x)
