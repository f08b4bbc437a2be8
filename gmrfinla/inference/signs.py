"""A copy's scale can have a mode of each sign."""

from dataclasses import replace

import numpy as np

from gmrfinla.inference.point import Need
from gmrfinla.inference.runner import Runner
from gmrfinla.inference.search import Peak, climb, find_peak

_IN_DOUBT = 10.0  # a mirror image within this many log units of the peak is worth a search
_RIVAL = 3.0
_SLACK = 1e-2


def try_other_signs(runner: Runner, peak: Peak) -> tuple[Peak, tuple[int, ...]]:
    """The highest peak found, and the scales that have a second one nearly as high."""
    model, rivals = runner.objective.workspace.model, set[int]()
    for flip in model.sign_flips:
        flipped = np.isin(model.free, flip)
        sd = np.sqrt(np.diag(np.linalg.inv(peak.curvature)))
        if np.all(np.abs(peak.point.theta[flipped]) < sd[flipped]):
            continue  # the peak already spans both signs
        signs = np.where(flipped, -1.0, 1.0)
        need = Need(_SLACK, floor=peak.point.log_density - _IN_DOUBT)
        mirror = runner.one(signs * peak.point.theta, replace(peak.point, tangent=np.zeros(0)), need)
        if mirror.log_density < need.floor or not mirror.gradient.size:
            continue
        other, curvature = climb(runner, mirror, peak.curvature * np.outer(signs, signs), 0.05)
        gap = other.log_density - peak.point.log_density
        if np.all(np.abs(other.theta - peak.point.theta)[flipped] < sd[flipped]):
            continue
        if abs(gap) < _RIVAL:
            rivals |= set(np.flatnonzero(flipped).tolist())
        if gap > 0:
            peak = find_peak(runner, other, curvature)
    return peak, tuple(sorted(rivals))
