"""N-mixtures, with N summed out."""

from gmrfinla.families.base import Family

FAMILIES: dict[str, type[Family]] = {}
