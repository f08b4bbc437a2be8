"""A study's checked data, as arrays. Years, cells and units are positions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmrfinla.arrays import Floats, Integers, Mask
from gmrfinla.ecology.spread.landscape import Landscape
from gmrfinla.priors import Prior


@dataclass(frozen=True, eq=False)
class Linear:
    """design @ coefficients + offset."""

    design: Floats
    offset: Floats

    def __call__(self, coefficients: Floats) -> Floats:
        return coefficients @ self.design.T + self.offset


@dataclass(frozen=True, eq=False)
class Counts:
    """The rows of all the surveys. A count's mean is N exp(`log_rate`)."""

    names: tuple[str, ...]
    survey: Integers
    year: Integers
    cell: Integers
    count: Floats
    log_rate: Linear  # in the surveys' coefficients
    size: Integers  # which of them is the log of a negative binomial's size; −1 for a Poisson count


@dataclass(frozen=True, eq=False)
class Hunts:
    """A row for each unit and year with a hunt. `shot` is NaN where its result is unknown."""

    year: Integers
    unit: Integers
    shot: Floats
    given: bool  # the numbers are conditioned on, and their rates have no model


@dataclass(frozen=True, eq=False)
class Study:
    """The coefficients run over growth, distance, preference and the surveys, in the order of `priors`.

    The likelihood's frame has a row for each state and then one for each hunt. `eta` below is its predictors
    (state, initial, harvest) one after the other, followed by the coefficients.
    """

    landscape: Landscape
    years: Integers
    live: Mask  # (years, cells): where there can be animals
    growth: Linear
    preference: Linear
    counts: Counts
    hunts: Hunts
    priors: dict[str, Prior]
    ceiling: float | None
    doubts: tuple[str, ...]

    @property
    def of_growth(self) -> slice:
        return slice(0, self.growth.design.shape[1])

    @property
    def of_movement(self) -> slice:
        return slice(self.of_growth.stop, self.of_growth.stop + 1 + self.preference.design.shape[1])

    @property
    def of_surveys(self) -> slice:
        return slice(self.of_movement.stop, len(self.priors))

    @cached_property
    def rows(self) -> int:
        return int(self.live.sum()) + len(self.hunts.year)

    @cached_property
    def states(self) -> Integers:
        """(years, cells): where each log abundance is in `eta`, or −1."""
        return np.where(self.live, np.cumsum(self.live).reshape(self.live.shape) - 1, -1)

    @cached_property
    def intensities(self) -> Integers:
        """Where the logs of the first year's expected numbers are in `eta`."""
        return self.rows + np.arange(self.live[0].sum())

    @cached_property
    def rates(self) -> Integers:
        """Where each hunt's logit rate is in `eta`."""
        return 2 * self.rows + np.arange(self.live.sum(), self.rows)

    @cached_property
    def coefficients(self) -> Integers:
        return 3 * self.rows + np.arange(len(self.priors))

    def step_probabilities(self, coefficients: Floats) -> Floats:
        movement = coefficients[..., self.of_movement]
        return self.landscape._moves.probabilities(movement[..., 0], self.preference(movement[..., 1:]))
