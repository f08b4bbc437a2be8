"""Second modes of θ, in the two places where they are known to hide.

A copy's scale can have a mode of each sign. And where an effect has vanished the likelihood is flat in its precision,
so a gamma prior's own peak there is a mode of the posterior too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gmrfinla import priors
from gmrfinla.arrays import Floats, Mask
from gmrfinla.inference.integration import Integration
from gmrfinla.inference.point import Need, Point
from gmrfinla.inference.runner import Runner
from gmrfinla.inference.search import Peak, climb, find_peak
from gmrfinla.model.model import Model

_IN_DOUBT = 10.0  # a start within this many log units of the peak is worth a search
_NEARLY_AS_HIGH = 3.0
_SLACK = 1e-2


@dataclass(frozen=True)
class Rival:
    """A lower mode, and the hyperparameters in which it differs."""

    theta: Floats
    moved: Mask
    is_mirror: bool


def _sds(peak: Peak) -> Floats:
    return np.sqrt(np.diag(np.linalg.inv(peak.curvature)))


def _places(model: Model) -> Iterator[tuple[Mask, float | None]]:
    """The hyperparameters to move, and where to. None is to their mirror image."""
    for flip in model.sign_flips:
        yield np.isin(model.free, flip), None
    for position in model.free:
        prior = model.hyperparameters[position].prior
        if isinstance(prior, priors.loggamma):
            yield model.free == position, float(np.log(prior.shape / prior.rate))


def _search_from(runner: Runner, peak: Peak, moved: Mask, target: float | None) -> tuple[Point, Floats] | None:
    """Another mode and its curvature, if there is one near that place."""
    theta, sd = peak.point.theta, _sds(peak)[moved]
    if target is None:
        signs = np.where(moved, -1.0, 1.0)
        start, curvature, is_apart = signs * theta, peak.curvature * np.outer(signs, signs), np.abs(theta[moved]) >= sd
    else:
        start, is_apart = np.where(moved, target, theta), target - theta[moved] > np.maximum(2 * sd, 2)
        curvature = peak.curvature * np.outer(~moved, ~moved) + np.diag(moved)
    if not is_apart.any():
        return None
    need = Need(_SLACK, floor=peak.point.log_density - _IN_DOUBT)
    point = runner.one(start, replace(peak.point, tangent=np.zeros(0)), need)
    if point.log_density < need.floor:
        return None
    point, curvature = climb(runner, point, curvature, 0.05)
    return (point, curvature) if np.any(np.abs(point.theta - theta)[moved] >= sd) else None


def try_rivals(runner: Runner, peak: Peak) -> tuple[Peak, list[Rival]]:
    """The highest peak found, and the modes that are nearly as high."""
    rivals = []
    for moved, target in _places(runner.objective.workspace.model):
        if found := _search_from(runner, peak, moved, target):
            other, curvature = found
            if other.log_density > peak.point.log_density:
                other, peak = peak.point, find_peak(runner, other, curvature)
            if other.log_density > peak.point.log_density - _NEARLY_AS_HIGH:
                rivals.append(Rival(other.theta, moved, target is None))
    return peak, rivals


def left_out(rivals: list[Rival], integration: Integration, is_mirror: bool) -> tuple[int, ...]:
    """The hyperparameters of the rivals that the integration missed. Only a grid can cross to a second mode."""
    thetas = integration.thetas

    def is_reached(rival: Rival) -> bool:
        between = (thetas.min(axis=0) < rival.theta) & (rival.theta < thetas.max(axis=0))
        return integration.name == "grid" and bool(between.all())

    missed = (rival.moved for rival in rivals if rival.is_mirror == is_mirror and not is_reached(rival))
    return tuple(sorted({int(position) for moved in missed for position in np.flatnonzero(moved)}))
