"""Populations that grow, are harvested and spread (Osada et al. 2018)."""

from gmrfinla.ecology.spread.landscape import Landscape
from gmrfinla.ecology.spread.simulate import simulate_spread

__all__ = ["Landscape", "simulate_spread"]
