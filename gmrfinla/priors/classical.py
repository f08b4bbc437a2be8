"""The normal, Laplace, gamma, beta and flat priors."""

import math
from collections.abc import Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmrfinla.arrays import Floats
from gmrfinla.errors import InputError
from gmrfinla.priors.base import POSITIVE, REAL, Prior
from gmrfinla.priors.scales import LOG, Interval, Scale, log_expit


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """θ ~ N(mean, 1 / prec), on the internal scale: the log of a precision, say. With prec = 0 it is flat."""

    mean: float
    prec: float

    name = constructor = "normal"

    def __post_init__(self) -> None:
        self._require(mean=REAL, prec=REAL)
        if self.prec < 0:
            raise InputError(f"prec in normal() is 1 / variance, and must be 0 or more, not {self.prec:g}.")

    def _log_density(self, theta: Floats) -> Any:
        if self.prec == 0:
            return np.zeros_like(theta)
        return 0.5 * (math.log(self.prec / math.tau) - self.prec * (theta - self.mean) ** 2)


@dataclass(frozen=True, repr=False)
class Laplace(Prior):
    """p(β) = exp(−|β − location| / scale) / (2 scale): the Bayesian lasso."""

    location: float
    scale: float

    name = constructor = "laplace"
    written_for = "a coefficient"

    def __post_init__(self) -> None:
        self._require(location=REAL, scale=POSITIVE)

    @classmethod
    def suits(cls, scale: Scale, words: Set[str]) -> bool:
        return False  # the search for the hyperparameters' mode needs curvature, and would stall at the kink

    def _log_density(self, theta: Floats) -> Any:
        return -np.abs(theta - self.location) / self.scale - math.log(2 * self.scale)


@dataclass(frozen=True, repr=False)
class LogGamma(Prior):
    """exp(θ) ~ Gamma(shape, rate), whose mean is shape / rate. An exponential prior has shape 1."""

    shape: float
    rate: float

    name = constructor = "loggamma"
    written_for = "a positive hyperparameter"

    def __post_init__(self) -> None:
        self._require(shape=POSITIVE, rate=POSITIVE)

    @classmethod
    def suits(cls, scale: Scale, words: Set[str]) -> bool:
        return scale == LOG

    def _log_density(self, theta: Floats) -> Any:
        return self.shape * (theta + math.log(self.rate)) - self.rate * np.exp(theta) - math.lgamma(self.shape)


@dataclass(frozen=True, repr=False)
class LogitBeta(Prior):
    """1 / (1 + exp(-θ)) ~ Beta(a, b): a proportion, or (1 + ρ) / 2 for a correlation."""

    a: float
    b: float

    name = constructor = "logitbeta"
    written_for = "a proportion or a lag-one correlation"

    def __post_init__(self) -> None:
        self._require(a=POSITIVE, b=POSITIVE)

    @classmethod
    def suits(cls, scale: Scale, words: Set[str]) -> bool:
        return isinstance(scale, Interval)

    def _log_density(self, theta: Floats) -> Any:
        log_beta = math.lgamma(self.a) + math.lgamma(self.b) - math.lgamma(self.a + self.b)
        return self.a * log_expit(theta) + self.b * log_expit(-theta) - log_beta


@dataclass(frozen=True, repr=False)
class Flat(Prior):
    """p(θ) = 1 on the internal scale. It is improper, and so may the posterior be."""

    name = constructor = "flat"

    def _log_density(self, theta: Floats) -> Any:
        return np.zeros_like(theta)
