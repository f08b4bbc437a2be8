"""What expectation propagation adds to Laplace's log p(θ, y), found at one θ and carried to the others.

Laplace's errors in a large model are small for each unit, but have one sign and so add up in θ. Their sum changes
slowly across the posterior of θ, so its value and slope at the mode stand in for it.
"""

from dataclasses import dataclass

import numpy as np

from gmrfinla.arrays import Floats

_REACH = 1.5  # on a log or logit scale, about as far as a model stays like itself


@dataclass(frozen=True)
class Correction:
    """level + slope · (θ − centre). Each term levels off past its `reach`, or it would tilt a long tail without end."""

    centre: Floats
    level: float
    slope: Floats
    reach: Floats

    @staticmethod
    def of(centre: Floats, level: float, slope: Floats, curvature: Floats) -> "Correction":
        """The reach is at least two sds, which also serves a hyperparameter in the user's own units."""
        return Correction(centre, level, slope, np.maximum(_REACH, 2 * np.sqrt(np.diag(np.linalg.inv(curvature)))))

    def at(self, theta: Floats) -> tuple[float, Floats]:
        """The value and the gradient."""
        share = np.tanh((theta - self.centre) / self.reach)
        return float(self.level + self.slope @ (self.reach * share)), (1 - share**2) * self.slope
