"""Independent effects."""

from typing import Any

import numpy as np
import pandas as pd

from gmrfinla.arrays import Floats
from gmrfinla.latent.base import Effect, LatentModel
from gmrfinla.latent.domains import label_domain
from gmrfinla.priors.hyperparameter import Hyperparameter, precision
from gmrfinla.sparse import Pattern


class Independent(LatentModel):
    """Without a hyperparameter, τ is one."""

    def __init__(self, size: int, hyperparameters: tuple[Hyperparameter, ...] = ()) -> None:
        super().__init__(Pattern(size, np.arange(size), np.arange(size)), hyperparameters)

    def precision(self, theta: Floats) -> Floats:
        return np.full(self.size, np.exp(theta.sum()))

    def precision_slope(self, theta: Floats, position: int) -> Floats:
        return self.precision(theta)

    def log_normaliser_slope(self, theta: Floats, position: int) -> float:
        return self.size / 2

    def log_determinant(self, theta: Floats) -> float:
        return self.size * float(theta.sum())


def iid(index: pd.Series, *, values: Any = None) -> Effect:
    """x ~ N(0, I / τ)."""
    domain = label_domain(index, values)
    return Effect(Independent(domain.size, (precision(initial=1.0),)), domain)
