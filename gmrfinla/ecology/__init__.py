"""Animals that were not all seen: regional totals, scenarios for their fractions, spread, and simulators."""

from gmrfinla.ecology.captures import simulate_captures
from gmrfinla.ecology.occupancy import simulate_occupancy
from gmrfinla.families.nmixture.family import NMixture, NMixtureNB
from gmrfinla.families.nmixture.totals import RegionalTotals

__all__ = ["NMixture", "NMixtureNB", "RegionalTotals", "simulate_captures", "simulate_occupancy"]
