"""The PC prior for a Weibull shape α, shrinking towards the exponential at α = 1."""

import math
from collections.abc import Set
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import digamma, gamma, zeta

from gmrfinla.arrays import Floats
from gmrfinla.priors.base import POSITIVE, Prior
from gmrfinla.priors.scales import LOG, Scale

_SERIES_WITHIN = 0.25
_POWERS = np.arange(2, 36)
_LEAST = -5.0  # here the log-density is already below −10¹⁰⁰, and soon afterwards Γ overflows


def _divergence_series() -> Floats:
    """K's coefficients of t², t³, ...: those of Γ(2 + t), as the exponential of its logarithm's series, less log's."""
    slope = np.append(1 - np.euler_gamma, (-1.0) ** _POWERS * (zeta(_POWERS) - 1))
    terms = [1.0]
    for power in range(1, len(slope) + 1):
        terms.append(slope[:power] @ terms[::-1] / power)
    return terms[2:] + (-1.0) ** _POWERS / _POWERS


_SERIES = _divergence_series()


@dataclass(frozen=True, repr=False)
class PCWeibullShape(Prior):
    """√(2K) ~ Exponential(rate) on each side of α = 1, for K = Γ(2 + t) − 1 − log(1 + t) + γ t and t = 1 / α − 1.

    It shrinks towards α = 1, the harder the higher the rate.
    """

    rate: float

    name = "pc.alphaw"
    constructor = "pc_alphaw"
    written_for = "a Weibull shape"

    def __post_init__(self) -> None:
        self._require(rate=POSITIVE)

    @classmethod
    def suits(cls, scale: Scale, words: Set[str]) -> bool:
        return scale == LOG and "alpha" in words

    def _log_density(self, theta: Floats) -> Any:
        is_near = np.abs(theta) < _SERIES_WITHIN  # where K's terms cancel
        far = np.where(is_near, 1.0, np.maximum(theta, _LEAST))
        t = np.expm1(-far)
        distance = np.sqrt(2 * (gamma(2 + t) - 1 + far + np.euler_gamma * t))
        slope = (1 - (1 + t) * (gamma(2 + t) * digamma(2 + t) + np.euler_gamma)) / distance
        t = np.expm1(-np.where(is_near, theta, 0.0))
        root = np.sqrt(2 * polyval(t, _SERIES))
        distance = np.where(is_near, np.abs(t) * root, distance)
        slope = np.where(is_near, (1 + t) * polyval(t, _POWERS * _SERIES) / root, slope)
        return math.log(self.rate / 2) - self.rate * distance + np.log(np.abs(slope))
