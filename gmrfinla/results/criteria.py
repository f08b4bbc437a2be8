"""DIC, WAIC and CPO, for a whole fit or for one of its likelihoods."""

from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from gmrfinla.arrays import Floats
from gmrfinla.errors import require_known
from gmrfinla.results.pointwise import Pointwise


class Criterion:
    """Index it by a likelihood's name for that likelihood alone."""

    _totals: tuple[str, ...]

    def __init__(self, pointwise: Pointwise, seed: int, names: list[str] | None = None) -> None:
        self._pointwise, self._seed = pointwise, seed
        self._names = list(pointwise.assembly.batches) if names is None else names

    def __getitem__(self, likelihood: str) -> Self:
        require_known("likelihood", [likelihood], self._names)
        return type(self)(self._pointwise, self._seed, [likelihood])

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self._pointwise.table[self._pointwise.table["likelihood"].isin(self._names)]

    def _by_unit(self, values: pd.Series, name: str) -> pd.Series:
        parts = {one: values[self._table["likelihood"] == one].to_numpy() for one in self._names}
        return self._pointwise.series(parts, name)

    @property
    def unit(self) -> str:
        """The independent unit that is predicted, or left out: 'row', 'site', and so on."""
        return ", ".join(self._table["unit"].unique())

    @property
    def by_likelihood(self) -> pd.DataFrame:
        """The totals, with a row for each likelihood."""
        rows = [[getattr(self[name], total) for total in self._totals] for name in self._names]
        return pd.DataFrame(rows, index=pd.Index(self._names, name="likelihood"), columns=list(self._totals))

    def __repr__(self) -> str:
        totals = ", ".join(f"{total}={getattr(self, total):.2f}" for total in self._totals)
        return f"{type(self).__name__}({totals}, unit={self.unit!r})"


class DIC(Criterion):
    """The mean deviance plus `p_eff`: its excess over the deviance at the predictors' means and the mode of θ."""

    _totals = ("dic", "p_eff")

    @property
    def dic(self) -> float:
        return float(self.local.sum())

    @property
    def p_eff(self) -> float:
        return float(2 * (self._table["at_mean"] - self._table["mean"]).sum())

    @property
    def local(self) -> pd.Series:
        """Each unit's share."""
        return self._by_unit(2 * self._table["at_mean"] - 4 * self._table["mean"], "dic")


class WAIC(Criterion):
    """−2 Σ (log E[likelihood] − Var[log-likelihood]), where the variances sum to `p_eff` (Watanabe 2010)."""

    _totals = ("waic", "p_eff")

    @property
    def waic(self) -> float:
        return float(self.local.sum())

    @property
    def p_eff(self) -> float:
        return float(self._table["variance"].sum())

    @property
    def local(self) -> pd.Series:
        """Each unit's share."""
        return self._by_unit(-2 * (self._table["log_predictive"] - self._table["variance"]), "waic")


class CPO(Criterion):
    """Leave-one-out prediction, without refits."""

    _totals = ("lpml",)

    @property
    def log_cpo(self) -> pd.Series:
        """The log of `cpo`, which does not underflow."""
        return self._by_unit(self._table["log_cpo"], "log_cpo")

    @property
    def cpo(self) -> pd.Series:
        """Each unit's predictive density, given all the others."""
        return np.exp(self.log_cpo).rename("cpo")

    @property
    def lpml(self) -> float:
        """The sum of `log_cpo`."""
        return float(self._table["log_cpo"].sum())

    @cached_property
    def _bounds(self) -> dict[str, Floats]:
        return {name: self._pointwise.pit_bounds(name) for name in self._names}

    @property
    def pit(self) -> pd.Series:
        """Uniform under a good model. For counts it is drawn between the two `pit_bounds`, with the fit's seed."""
        order, drawn = list(self._pointwise.assembly.batches), {}
        for name, (lower, upper) in self._bounds.items():
            drawn[name] = lower + (upper - lower) * np.random.default_rng([self._seed, order.index(name)]).random(
                len(lower)
            )
        return self._pointwise.series(drawn, "pit")

    @property
    def pit_bounds(self) -> pd.DataFrame:
        """The predictive probabilities of less than the response, and of no more, which is R-INLA's `pit`."""
        sides = [{name: bounds[side] for name, bounds in self._bounds.items()} for side in (0, 1)]
        lower, upper = (self._pointwise.series(side, "") for side in sides)
        return pd.DataFrame({"lower": lower.to_numpy(), "upper": upper.to_numpy()}, index=lower.index)
