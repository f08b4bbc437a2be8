"""Populations that grow, are harvested and spread (Osada et al. 2018)."""

from gmrfinla.ecology.spread.fitting import fit_spread
from gmrfinla.ecology.spread.landscape import Landscape
from gmrfinla.ecology.spread.result import SpreadFit
from gmrfinla.ecology.spread.simulate import simulate_spread

__all__ = ["Landscape", "SpreadFit", "fit_spread", "simulate_spread"]
