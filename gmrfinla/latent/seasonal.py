"""Seasonal variation: the sum of any `season_length` consecutive effects is N(0, 1 / τ)."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrfinla.errors import InputError
from gmrfinla.latent.base import Effect
from gmrfinla.latent.structure import Structure, Structured
from gmrfinla.latent.timeline import Timeline
from gmrfinla.priors.hyperparameter import precision

_MOST_STEPS = 5_000_000


def seasonal(
    index: pd.Series,
    *,
    season_length: int,
    values: Any = None,
    scale_model: bool = False,
    _scaling: float | None = None,
) -> Effect:
    domain = Timeline(index, values)
    steps = domain.positions - domain.positions[0]
    if np.any(steps % 1) or steps[-1] > _MOST_STEPS:
        raise InputError(f"A seasonal term counts whole steps, so column {index.name!r} must too: 1, 2, 3, ...")
    size = int(steps[-1]) + 1
    if season_length != int(season_length) or not 2 <= season_length <= size:
        raise InputError(f"`season_length` is {season_length}; it must be a whole number from 2 to {size}.")
    if size > 10 * len(steps) or (len(steps) > 2 and domain.gaps.min() > 1):
        raise InputError(
            f"A seasonal term's step is one unit of column {index.name!r} (a day, for dates), but its values are "
            f"at least {domain.gaps.min():g} apart, over {size} steps. Number the steps 1, 2, 3, ..."
        )
    length = int(season_length)
    domain.knots = domain.positions[0] + np.arange(size)  # a step without data still takes its turn
    sums = sp.diags_array([1.0] * length, offsets=range(length), shape=(size - length + 1, size))
    phase = np.arange(size)[:, None] % length
    structure = Structure(sums.T @ sums, 1.0 * (phase == np.arange(length - 1)) - (phase == length - 1))
    scaling = _scaling or (float(np.exp(structure.log_variances().mean())) if scale_model else 1.0)
    return Effect(Structured(structure.scaled(scaling), (precision(initial=3.0),)), domain, scaling=scaling)
