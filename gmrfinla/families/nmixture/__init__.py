"""N-mixtures, with N summed out."""

from gmrfinla.families.base import Family
from gmrfinla.families.nmixture.family import NMixture, NMixtureNB

FAMILIES: dict[str, type[Family]] = {"nmix": NMixture, "nmixnb": NMixtureNB}
