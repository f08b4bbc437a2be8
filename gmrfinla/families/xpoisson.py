"""The Poisson likelihood for averaged counts."""

from dataclasses import dataclass
from typing import Any

from gmrfinla.arrays import Floats
from gmrfinla.errors import InputError
from gmrfinla.families.base import Data, Observed
from gmrfinla.families.poisson import Poisson


@dataclass(frozen=True)
class ExtendedPoisson(Poisson):
    """p(y) = μ^y exp(−μ) / ⌊y⌋!, with μ = E exp η, for averaged counts y ≥ 0 that need not be whole.

    It is not a normalised density, so it has no PIT and cannot be simulated.
    """

    name = "xpoisson"

    def validate(self, observed: Observed) -> None:
        observed.refuse(observed.y < 0, "has negative counts", "Correct them, or make them missing.")
        observed.require_exposure()

    def distribution(self, eta: Floats, theta: Floats, data: Data) -> Any:
        raise InputError(
            "Family 'xpoisson' is not a normalised density, so it has no PIT and cannot be simulated. "
            "Model the summed counts with family='poisson', and the number of counts summed as E."
        )
