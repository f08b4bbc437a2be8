"""Families, by their R-INLA names."""

from gmrfinla.families import nmixture
from gmrfinla.families.base import Family
from gmrfinla.families.binomial import Binomial
from gmrfinla.families.gamma import Gamma
from gmrfinla.families.gaussian import Gaussian
from gmrfinla.families.nbinomial import NegativeBinomial
from gmrfinla.families.poisson import Poisson
from gmrfinla.families.xpoisson import ExtendedPoisson

FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "poisson": Poisson,
    "xpoisson": ExtendedPoisson,
    "binomial": Binomial,
    "nbinomial": NegativeBinomial,
    "gamma": Gamma,
    **nmixture.FAMILIES,
}
