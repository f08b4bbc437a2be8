"""The probability integral transform: each response's place in its leave-one-out predictive distribution."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from gmrfinla.arrays import Floats
from gmrfinla.families import Family
from gmrfinla.inference.pointwise import UnitMarginals, block_nodes

_SHARP = 0.5  # above this leverage, the likelihood is narrower than the cavity
_LATTICE = np.linspace(-7, 7, 71)[:, None]


def pit_bounds(family: Family, marginals: UnitMarginals, data: dict[str, Any]) -> Floats:
    """(2, units): the probabilities of less than the response, and of no more than it."""

    def bounds(etas: Floats, which: Any) -> Floats:
        own = {name: values[which] for name, values in data.items()}
        distribution = family.distribution(etas, marginals.theta, own)
        upper = distribution.cdf(own["y"])
        return np.stack([distribution.cdf(own["y"] - 1) if family.discrete else upper, upper])

    (centre, sd), width = marginals.cavity(), marginals.root.shape[1]
    nodes, weights = block_nodes(width)
    result = np.einsum("n,bnu->bu", weights, bounds(marginals.place(centre + sd * nodes[:, None]), slice(None)))
    sharp = np.flatnonzero(marginals.leverage[:, 0] > _SHARP)
    if width == 1 and len(sharp):
        # The distribution function steps within a small part of the cavity, so that part gets a lattice of its own.
        centre, sd, leverage = centre[sharp, 0], sd[sharp, 0], marginals.leverage[sharp, 0]
        near = (marginals.slope[sharp, 0] + _LATTICE * np.sqrt(leverage)) / leverage
        edges = np.sort(np.vstack([centre + sd * _LATTICE, near]), axis=0)
        etas = marginals.mean[sharp] + marginals.root[sharp, 0] * (edges[1:] + edges[:-1])[..., None] / 2
        result[:, sharp] = np.einsum("nu,bnu->bu", np.diff(ndtr((edges - centre) / sd), axis=0), bounds(etas, sharp))
    return result
