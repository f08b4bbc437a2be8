"""What every way of integrating over θ returns."""

from dataclasses import dataclass, replace

import numpy as np

from gmrfinla.arrays import Floats
from gmrfinla.inference.point import Point

DRAWS = 8192


@dataclass(frozen=True)
class Integration:
    """The posterior is a mixture of components with these `weights`.

    A component is one of the `points`, or with `blend` (components × points) an interpolation between them.
    The first point is the mode.
    """

    name: str
    points: list[Point]
    weights: Floats
    log_evidence: float
    marginals: list[tuple[Floats, Floats]]  # for each estimated hyperparameter: a grid, and the density on it
    draws: Floats  # of θ, for functions of several hyperparameters
    blend: Floats | None = None
    unbounded: tuple[int, ...] = ()  # hyperparameters whose tails did not end

    def components(self, at_points: Floats) -> Floats:
        """A quantity at the components, from its values at the points, along the first axis."""
        return at_points if self.blend is None else np.tensordot(self.blend, at_points, 1)

    @property
    def thetas(self) -> Floats:
        return self.components(np.array([point.theta for point in self.points]))

    def start_for(self, component: int) -> Point:
        """Where the search for a component's mode can begin."""
        if self.blend is None:
            return self.points[component]
        mode = self.blend[component] @ np.array([point.mode for point in self.points])
        return replace(self.points[0], mode=mode)
