"""One evaluation of the posterior of θ, and what is kept of it."""

from dataclasses import dataclass, field

import numpy as np

from gmrfinla.arrays import Floats
from gmrfinla.inference.conditional import Sites
from gmrfinla.inference.newton import CONVERGED
from gmrfinla.inference.propagation import MATCHED


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class Point:
    """`theta` holds the estimated hyperparameters. `mean` and `variance` are of every row of the design."""

    theta: Floats
    log_density: float
    gradient: Floats = field(default_factory=_nothing)
    mode: Floats = field(default_factory=_nothing)
    tangent: Floats = field(default_factory=_nothing)
    sites: Sites = field(default_factory=dict)
    mean: Floats = field(default_factory=_nothing)
    variance: Floats = field(default_factory=_nothing)
    failure: str = ""  # why there is nothing here, if the log-density is −∞
    remaining: Floats | float = 0.0  # the Newton step from `mode`, where x was expanded, to the true one
    slack: float = 0.0  # its squared length, in sds
    is_at_fold: bool = False  # then the log-density is too high, and the means are modes
    information: Floats = field(default_factory=_nothing)  # a guess at the curvature in θ

    def is_at(self, theta: Floats) -> bool:
        """Whether this is a finished evaluation at θ, and not only a place to start."""
        return bool(self.mean.size) and np.array_equal(theta, self.theta)


@dataclass(frozen=True)
class Need:
    """What the caller wants of an evaluation. The less, the cheaper."""

    slack: float = CONVERGED  # the most that the point may have
    floor: float = -np.inf  # below this log-density, only a rough value of it
    tangent: bool = True  # for later evaluations to start from
    information: bool = False  # which needs the tangent
    mismatch: float = MATCHED  # the most that expectation propagation may leave
    is_satellite: bool = False  # one of many around the same point, whose factor is then worth computing


def integration_slack(size: int) -> float:
    """A thousandth of an sd in each of `size` latent values, and no more than 0.03 sd in any combination."""
    return 1e-6 * min(size, 1000)
