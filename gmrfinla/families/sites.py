"""Rows that belong together, as the `site` argument groups them."""

import numpy as np
import pandas as pd

from gmrfinla.arrays import Floats, Integers
from gmrfinla.errors import InputError, listing
from gmrfinla.families.observed import Observed


class Sites:
    """Numbered as they first appear. Without `site`, each row is its own."""

    def __init__(self, observed: Observed) -> None:
        self.observed = observed
        self.codes: Integers = np.arange(len(observed.frame))  # each row's site
        self.labels = observed.frame.index
        if "site" in observed.arguments:
            self.codes, self.labels = pd.factorize(observed.arguments["site"], use_na_sentinel=False)
        self.first: Integers = np.unique(self.codes, return_index=True)[1]  # each site's first row

    def total(self, values: Floats) -> Floats:
        """The sum over each site's rows, of the values that are not missing."""
        return np.bincount(self.codes, np.nan_to_num(values), len(self.first))

    def constant(self, argument: str) -> Floats:
        """E or weights, for each site, from those of its rows that have it."""
        return pd.Series(self.observed.argument(argument)).groupby(self.codes).first().to_numpy()

    def require_constant(self, predictors: tuple[str, ...], remedy: str) -> None:
        """Refuse covariates of these predictors, and arguments, that change within a site."""
        observed = self.observed
        columns = [observed.frame[name] for one in predictors for name in observed.covariates.get(one, ())]
        for column in (*columns, *(values for key, values in observed.arguments.items() if key != "site")):
            kinds = pd.Series(pd.factorize(column)[0]).replace(-1, np.nan).groupby(self.codes).nunique().to_numpy()
            if (kinds > 1).any():
                raise InputError(
                    f"Column {column.name!r} of likelihood {observed.name!r} changes within site "
                    f"{listing(self.labels[kinds > 1])}, but must have one value for each site. {remedy}"
                )
