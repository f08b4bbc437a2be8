"""One evaluation of the posterior of θ, and what is kept of it."""

from dataclasses import dataclass, field

import numpy as np

from gmrfinla.arrays import Floats
from gmrfinla.inference.approximation import Approximation
from gmrfinla.inference.conditional import Conditional, Sites, State
from gmrfinla.inference.gradient import gradient_and_tangent
from gmrfinla.inference.newton import NoMode
from gmrfinla.inference.propagation import propagate, sites_at_mode
from gmrfinla.inference.workspace import Workspace
from gmrfinla.sparse import NotPositiveDefinite

_SHORT_STEP = 0.5
_LARGEST_THETA = 60.0  # beyond this on a log scale, no result would have any digits left


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class Point:
    """`theta` holds the estimated hyperparameters. `mean` and `variance` are of every row of the design."""

    theta: Floats
    log_density: float
    gradient: Floats = field(default_factory=_nothing)
    mode: Floats = field(default_factory=_nothing)
    tangent: Floats = field(default_factory=_nothing)
    sites: Sites = field(default_factory=dict)
    mean: Floats = field(default_factory=_nothing)
    variance: Floats = field(default_factory=_nothing)
    failure: str = ""  # why there is nothing here, if the log-density is −∞

    def is_at(self, theta: Floats) -> bool:
        """Whether this is a finished evaluation at θ, and not only a place to start."""
        return bool(self.mean.size) and np.array_equal(theta, self.theta)


def _starting_state(conditional: Conditional, theta: Floats, near: Point | None, sites: Sites) -> State:
    """Along the tangent from a nearby mode. Over a long step that can overshoot, so the mode itself competes."""
    if near is None or not near.tangent.size:
        return conditional.state(conditional.model.start if near is None else near.mode, sites)
    state = conditional.state(near.mode + near.tangent @ (theta - near.theta), sites)
    if np.isfinite(state.value) and np.abs(theta - near.theta).max() < _SHORT_STEP:
        return state
    return max(state, conditional.state(near.mode, sites), key=lambda state: state.value)


@dataclass(frozen=True)
class Objective:
    """log p(θ, y). Its result depends only on its arguments, so any worker gives the same.

    `matched` lists the batches for expectation propagation. Without `corrected`, means are modes.
    """

    workspace: Workspace
    matched: tuple[int, ...]
    corrected: bool = True

    def approximate(self, theta: Floats, near: Point | None = None) -> Approximation:
        model = self.workspace.model
        conditional, sites = Conditional(self.workspace, model.complete(theta)), near.sites if near else {}
        with np.errstate(all="ignore"):  # what overflows is rejected as not finite
            state = _starting_state(conditional, theta, near, sites)
            fit = Approximation(conditional, state, sites)
            if set(sites) != set(self.matched):
                sites = sites_at_mode(fit, list(self.matched))
                fit = Approximation(conditional, conditional.state(fit.state.x, sites), sites)
            is_settled = near is not None and near.is_at(theta) and sites is near.sites
            return propagate(fit) if sites and not is_settled else fit

    def __call__(self, theta: Floats, near: Point | None = None) -> Point:
        model = self.workspace.model
        if np.any(np.abs(theta - model.initial[model.free])[model.is_unitless] > _LARGEST_THETA):
            return Point(theta, -np.inf, failure="a hyperparameter ran off to infinity")
        try:
            with np.errstate(all="ignore"):
                fit = self.approximate(theta, near)
                gradient, tangent = gradient_and_tangent(fit)
                log_density = fit.log_density
        except NoMode as error:
            return Point(theta, -np.inf, failure=str(error))
        except NotPositiveDefinite:
            return Point(theta, -np.inf, failure="the precision matrix is not positive definite")
        if not (np.isfinite(log_density) and np.isfinite(gradient).all()):
            return Point(theta, -np.inf, failure="the posterior density is not finite")
        mean = fit.mean if self.corrected else fit.state.eta
        return Point(theta, log_density, gradient, fit.state.x, tangent, fit.sites, mean, fit.variance())
