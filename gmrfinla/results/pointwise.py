"""What each independent unit contributes to the criteria, integrated over θ."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from gmrfinla.arrays import Floats
from gmrfinla.errors import InputError
from gmrfinla.inference.integration import Integration
from gmrfinla.inference.point import Objective
from gmrfinla.inference.pointwise import unit_marginals
from gmrfinla.inference.tilt import normalised
from gmrfinla.model.build import Assembly
from gmrfinla.results.pit import pit_bounds
from gmrfinla.sparse import blas_threads


class Pointwise:
    """Arrays run over the units of all the likelihoods' batches, which come first among the model's."""

    def __init__(self, assembly: Assembly, objective: Objective, integration: Integration) -> None:
        self.assembly, self.objective, self.integration = assembly, objective, integration
        self.batches = [(name, batch) for name, batches in assembly.batches.items() for batch in batches]

    @cached_property
    def _averages(self) -> Floats:
        """(points, 4, units), as `UnitMarginals.averages` has them."""
        with blas_threads(self.objective.workspace.analysis.flops), np.errstate(all="ignore"):
            by_point = (unit_marginals(self.objective, point)[: len(self.batches)] for point in self.integration.points)
            return np.array([np.hstack([one.averages() for one in marginals]) for marginals in by_point])

    def _left_out(self) -> tuple[Floats, Floats]:
        """The weights of the components without each unit, and its log CPO."""
        log_cpo = self.integration.components(self._averages[:, 3])
        weights, log_total = normalised(np.log(self.integration.weights)[:, None] - log_cpo)
        return weights, -log_total

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each unit."""
        integration, model, weights = self.integration, self.assembly.model, self.integration.weights
        means, log_likelihoods = (integration.components(self._averages[:, which]) for which in (0, 2))
        variances = np.exp(integration.components(np.log(np.maximum(self._averages[:, 1], 1e-300))))
        mean = weights @ means
        eta = weights @ integration.components(np.array([point.mean for point in integration.points]))
        theta = model.complete(integration.points[0].theta)
        at_mean = [batch.units.expand(eta[batch.rows], theta[batch.theta]).value for _, batch in self.batches]
        counts = [len(batch.rows) for _, batch in self.batches]
        return pd.DataFrame(
            {
                "likelihood": np.repeat([name for name, _ in self.batches], counts),
                "unit": np.repeat([batch.units.kind for _, batch in self.batches], counts),
                "mean": mean,
                "variance": weights @ (variances + (means - mean) ** 2),
                "at_mean": np.concatenate(at_mean),
                "log_predictive": normalised(np.log(weights)[:, None] + log_likelihoods)[1],
                "log_cpo": self._left_out()[1],
            }
        )

    def pit_bounds(self, name: str) -> Floats:
        """(2, units of this likelihood)."""
        one = self.assembly.layout.likelihoods[name]
        indices = [index for index, (owner, _) in enumerate(self.batches) if owner == name]
        if any(self.batches[index][1].units.kind != "row" for index in indices):
            raise InputError(f"The units of likelihood {name!r} hold several responses each, so they have no PIT.")
        data = one.family.data(one.observed)
        by_batch = {i: {k: v[self.batches[i][1].units.reads[:, 0]] for k, v in data.items()} for i in indices}
        by_point = []
        with np.errstate(all="ignore"):
            for point in self.integration.points:
                marginals = unit_marginals(self.objective, point)
                bounds = [pit_bounds(one.family, marginals[i], by_batch[i]) for i in indices]
                by_point.append(logit(np.hstack([np.zeros((2, 0)), *bounds]).clip(1e-15, 1 - 1e-15)))
        weights = self._left_out()[0][:, (self.table["likelihood"] == name).to_numpy()]
        return np.einsum("cu,cbu->bu", weights, expit(self.integration.components(np.array(by_point))))

    def series(self, values: dict[str, Floats], name: str) -> pd.Series:
        """From each likelihood's values by unit. Where the units are rows, one without a response gets NaN."""
        parts = {}
        for likelihood, own in values.items():
            units = [batch.units for batch in self.assembly.batches[likelihood]]
            if all(one.kind == "row" for one in units):
                rows = self.assembly.layout.likelihoods[likelihood].frame.index
                filled = np.full(len(rows), np.nan)
                filled[np.concatenate([np.zeros(0, int), *(one.reads[:, 0] for one in units)])] = own
                parts[likelihood] = pd.Series(filled, rows)
            else:
                parts[likelihood] = pd.Series(own, units[0].labels.append([one.labels for one in units[1:]]))
        return stacked(parts).rename(name)


def stacked(parts: dict[str, pd.DataFrame | pd.Series]) -> pd.DataFrame | pd.Series:
    """One likelihood's table as it is; several, one after the other under their names."""
    if len(parts) == 1:
        return next(iter(parts.values()))
    flat = {name: part.set_axis(part.index.to_flat_index()) for name, part in parts.items()}
    return pd.concat(flat, names=["likelihood", None])
