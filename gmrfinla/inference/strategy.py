"""Choosing the approximation and the integration rule, when the user leaves them to us."""

from dataclasses import dataclass

import numpy as np

from gmrfinla.inference.approximation import Approximation
from gmrfinla.inference.search import Peak
from gmrfinla.inference.workspace import Workspace
from gmrfinla.model.model import Model

STRATEGIES = ("auto", "gaussian", "simplified.laplace", "ep")

WEAK = 0.012
_CHEAP_FOR_EP = 5e7
_VISIBLE_MOVE = 0.05
_MOST_UNITS_FOR_EP = 200_000  # a unit's quadrature holds about 3 kB
_CHEAP_FOR_GRID = {1: 2e10, 2: 3e8, 3: 1e8, 4: 5e5}
_CHEAP_FOR_CCD = 1e8
_DEAR_CORNERS = 1e9  # a CCD's eight corners are then a third of a long fit, and add nothing where θ is tight
_TIGHT_SD = 0.25  # a hyperparameter known this well on its internal scale is close to Gaussian


@dataclass(frozen=True)
class Options:
    strategy: str = "auto"
    int_strategy: str = "auto"
    seed: int = 0


def matched_batches(model: Model, strategy: str) -> tuple[int, ...]:
    """Those that are matched in moments: all that can be under 'ep', and always those with no curvature."""
    batches = enumerate(batch.units for batch in model.batches)
    by_choice = strategy == "ep"
    return tuple(i for i, u in batches if not u.smooth or (by_choice and u.reads.shape[1] == 1 and not u.quadratic))


def laplace_error(fit: Approximation) -> float:
    """How far one sweep of expectation propagation would move the predictors' means and sds, in sds.

    It is the 95th percentile over the units, so that one outlier does not decide for a large model.
    """
    errors = [np.zeros(1)]
    for index in set(matched_batches(fit.model, "ep")) - set(fit.sites):
        with np.errstate(all="ignore"):
            tilt = fit.tilt(index)
            moved = tilt.offset + (tilt.mean - fit.mean[fit.model.batches[index].rows[:, 0]]) / tilt.sd
            errors.append(np.nan_to_num(np.hypot(moved, np.log(tilt.variance) / 2), nan=1.0, posinf=1.0))
    return float(max(np.quantile(error, 0.95) for error in errors))


def is_weak(error: float) -> bool:
    return error > WEAK


def adds_up(error: float, model: Model) -> bool:
    """Whether errors of this size in every unit would move θ. They do so by about their size times √units, in sds."""
    count = sum(len(model.batches[index].rows) for index in matched_batches(model, "ep"))
    return len(model.free) > 0 and error * count**0.5 > _VISIBLE_MOVE and count <= _MOST_UNITS_FOR_EP


def can_afford_ep(workspace: Workspace) -> bool:
    return workspace.work * (1 + len(workspace.model.free)) < 3 * _CHEAP_FOR_EP


def choose_integration(workspace: Workspace, peak: Peak) -> str:
    size = len(peak.point.theta)
    if size > 3:
        if size == 4 and workspace.work < _CHEAP_FOR_GRID[size]:
            return "grid"
        return "ccd" if size <= 5 and workspace.work < _CHEAP_FOR_CCD else "axes"
    is_tight = np.linalg.norm(peak.axes, axis=1).max() < _TIGHT_SD
    if size == 3 and is_tight and workspace.work > _DEAR_CORNERS:
        return "axes"
    return "ccd" if workspace.work > _CHEAP_FOR_GRID[size] * (1 if is_tight else 30) else "grid"
