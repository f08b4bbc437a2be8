"""The hyperparameters' marginals and their table, on the natural scale."""

import numpy as np
import pandas as pd

from gmrfinla import priors
from gmrfinla.inference.integration import Integration
from gmrfinla.model.model import Model
from gmrfinla.results.marginal import Marginal
from gmrfinla.results.mixture import COLUMNS, PROBABILITIES

CENTRAL = 0.99


def hyperparameter_marginals(model: Model, integration: Integration) -> dict[str, Marginal]:
    """Where a latent model reports functions of its hyperparameters, those that share their names give way."""
    marginals = {}
    for position, (grid, density) in zip(model.free, integration.marginals, strict=True):
        one = model.hyperparameters[position]
        marginals[one.name] = Marginal._of_density(grid, density).transform(one.scale.to_natural)
        marginals[one.name].name = one.name
    draws = model.complete(integration.draws)
    for block in model.blocks:
        derived = block.prior.derived(draws[:, block.theta])
        marginals |= {name: Marginal._of_draws(values, name) for name, values in derived.items() if np.ptp(values)}
    return marginals


def without_a_mean(model: Model) -> list[str]:
    """Under these priors the tail towards the base model is so long that the posterior has no mean."""
    long_tailed = (priors.pc_prec, priors.pc_mgamma)
    return [one.name for one in model.hyperparameters if isinstance(one.prior, long_tailed) and not one.fixed]


def table_of(marginals: dict[str, Marginal], truncated: list[str]) -> pd.DataFrame:
    """The mean and sd of those named in `truncated` are over the central range."""
    rows = [
        [*marginal._moments(CENTRAL if name in truncated else 1.0), *marginal.quantile(PROBABILITIES)]
        for name, marginal in marginals.items()
    ]
    return pd.DataFrame(rows, index=pd.Index(list(marginals), dtype=str), columns=COLUMNS, dtype=float)
