"""The result of `inla`."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from gmrfinla.inference.point import Objective
from gmrfinla.inference.posterior import Posterior
from gmrfinla.model.build import Assembly
from gmrfinla.model.layout import Table
from gmrfinla.results.criteria import CPO, DIC, WAIC
from gmrfinla.results.doubts import doubts_about
from gmrfinla.results.hyperparameters import hyperparameter_marginals, table_of, without_a_mean
from gmrfinla.results.lazy import LazyMapping
from gmrfinla.results.marginal import Marginal
from gmrfinla.results.mixture import Mixture
from gmrfinla.results.pointwise import Pointwise, stacked
from gmrfinla.results.summary import Summary, summarise


class Fit:
    """A posterior. Every table and criterion is worked out when it is first read.

    Attributes:
        warnings: the reasons to doubt the fit, each of which was also raised as a `FitWarning`.
        notes: what was done to the input, such as rows left out.
        strategy: the approximation that was used.
        int_strategy: the rule that integrated over the hyperparameters.
    """

    def __init__(self, assembly: Assembly, objective: Objective, posterior: Posterior, seed: int) -> None:
        self._assembly, self._objective, self._posterior, self._seed = assembly, objective, posterior, seed
        self.warnings, self.notes = doubts_about(assembly, posterior), assembly.notes()
        self.strategy, self.int_strategy = posterior.diagnostics.strategy, posterior.integration.name

    def _mixture(self, table: Table) -> Mixture:
        integration = self._posterior.integration
        means = np.array([point.mean[table.rows] for point in integration.points])
        variances = np.array([point.variance[table.rows] for point in integration.points])
        return Mixture.over(integration, means, variances, self._posterior.skewness[table.rows])

    def _marginals(self, table: Table, prefix: str = "") -> Mapping[str, Marginal]:
        mixture = self._mixture(table)
        return LazyMapping(table.labels, lambda i: mixture.marginal(i, f"{prefix}{table.labels[i]}"))

    def _by_row(self, fitted: bool) -> pd.DataFrame:
        parts = {}
        for name, one in self._assembly.layout.likelihoods.items():
            predictor = one.family.predictors[0]
            table = self._assembly.predictors[name, predictor]
            inverse = one.family.link_of(predictor).inverse if fitted else None
            parts[name] = self._mixture(table).table(table.labels, inverse)
            parts[name].loc[~one.evaluated[predictor].complete] = np.nan
        return stacked(parts)

    @cached_property
    def summary_fixed(self) -> pd.DataFrame:
        """The fixed effects."""
        return self._mixture(self._assembly.fixed).table(self._assembly.fixed.labels)

    @cached_property
    def summary_hyperpar(self) -> pd.DataFrame:
        """The estimated hyperparameters. Where the mean and sd are infinite, they are over the central 99%."""
        return table_of(dict(self.marginals_hyperpar), without_a_mean(self._assembly.model))

    @cached_property
    def summary_random(self) -> Mapping[str, pd.DataFrame]:
        """By term, with a row for each label. The parts of a `bym` or `bym2` term u are 'u/iid' and 'u/spatial'."""
        tables = list(self._assembly.random.values())
        return LazyMapping(pd.Index(self._assembly.random), lambda i: self._mixture(tables[i]).table(tables[i].labels))

    @cached_property
    def summary_linear_predictor(self) -> pd.DataFrame:
        """For each data row, with its offset. Of a family with several predictors, the first."""
        return self._by_row(fitted=False)

    @cached_property
    def summary_fitted_values(self) -> pd.DataFrame:
        """The inverse link of the linear predictor: a rate or a probability, without `E` or `Ntrials`."""
        return self._by_row(fitted=True)

    @cached_property
    def marginals_fixed(self) -> Mapping[str, Marginal]:
        return self._marginals(self._assembly.fixed)

    @cached_property
    def marginals_hyperpar(self) -> Mapping[str, Marginal]:
        marginals = hyperparameter_marginals(self._assembly.model, self._posterior.integration)
        return LazyMapping(pd.Index(marginals), list(marginals.values()).__getitem__)

    @cached_property
    def marginals_random(self) -> Mapping[str, Mapping[str, Marginal]]:
        """By term, and then by label."""
        names, tables = pd.Index(self._assembly.random), list(self._assembly.random.values())
        return LazyMapping(names, lambda i: self._marginals(tables[i], f"{names[i]} at "))

    @cached_property
    def _pointwise(self) -> Pointwise:
        return Pointwise(self._assembly, self._objective, self._posterior.integration)

    @cached_property
    def dic(self) -> DIC:
        return DIC(self._pointwise, self._seed)

    @cached_property
    def waic(self) -> WAIC:
        return WAIC(self._pointwise, self._seed)

    @cached_property
    def cpo(self) -> CPO:
        return CPO(self._pointwise, self._seed)

    @property
    def mlik(self) -> float:
        """The log marginal likelihood. It compares only models whose flat directions are the same."""
        return self._posterior.integration.log_evidence

    def summary(self) -> Summary:
        """The main tables and criteria, as text."""
        return summarise(self)

    def __repr__(self) -> str:
        layout = self._assembly.layout
        counts = {"likelihoods": layout.likelihoods, "fixed effects": layout.fixed.names, "terms": layout.terms}
        described = ", ".join(f"{what}: {len(items)}" for what, items in counts.items())
        return f"<Fit ({described}, warnings: {len(self.warnings)}); see .summary()>"
