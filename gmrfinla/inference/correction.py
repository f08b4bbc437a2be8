"""What expectation propagation adds to Laplace's log p(θ, y), found at one θ and carried to the others.

Laplace's errors in a large model are small for each unit, but have one sign and so add up in θ. Their sum changes
slowly across the posterior of θ, so its value and slope at the mode stand in for it.
"""

from dataclasses import dataclass

import numpy as np

from gmrfinla.arrays import Floats


@dataclass(frozen=True)
class Correction:
    """level + slope · (θ − centre), levelling off at ±`reach`, so that it cannot lift a long tail without end."""

    centre: Floats
    level: float
    slope: Floats
    reach: float

    @staticmethod
    def of(centre: Floats, level: float, slope: Floats, curvature: Floats) -> "Correction":
        """It is straight to within 4% wherever the corrected posterior has its central 95%."""
        move = np.sqrt(slope @ np.linalg.solve(curvature, slope))  # of the mode, in sds
        return Correction(centre, level, slope, float(3 * move * (move + 2) + 1e-12))

    def at(self, theta: Floats) -> tuple[float, Floats]:
        """The value and the gradient."""
        share = np.tanh(self.slope @ (theta - self.centre) / self.reach)
        return float(self.level + self.reach * share), (1 - share**2) * self.slope
