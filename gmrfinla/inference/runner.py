"""Running evaluations, here or on an executor, under one progress bar."""

import sys
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

from tqdm import tqdm

from gmrfinla.arrays import Floats, Mask
from gmrfinla.inference.correction import Correction
from gmrfinla.inference.objective import Objective
from gmrfinla.inference.partner import Partner, is_worth_a_partner
from gmrfinla.inference.point import Need, Point, integration_slack
from gmrfinla.inference.workers import Workers

_QUIET_SECONDS = 3.0


class Runner:
    """With `progress=None` the bar appears once a fit has run for a few seconds, unless output goes to a file."""

    def __init__(self, objective: Objective, executor: Executor | None = None, progress: bool | None = False) -> None:
        self.objective = objective
        self._workers: Workers | Partner = Workers(executor)
        self.visited: list[Point] = []  # without their arrays
        self._slack = integration_slack(objective.workspace.model.size)
        self._bar = tqdm(
            unit=" fits",
            leave=False,
            delay=0 if progress else _QUIET_SECONDS,
            disable=hidden(progress),
        )

    @property
    def is_unitless(self) -> Mask:
        return self.objective.workspace.model.is_unitless

    def stage(self, description: str) -> None:
        self._bar.set_description_str(description, refresh=False)

    def take_partner(self, theta: Floats) -> None:
        """Share the work with a second process, if that pays. It warms up at θ."""
        if is_worth_a_partner(self.objective.workspace):
            self._workers = Partner(self.objective, theta, None, Need(1.0, tangent=False))

    def correct(self, correction: Correction) -> None:
        """Add it to the log-density, from now on and at the points visited."""
        self.objective = replace(self.objective, correction=correction)
        self.visited = [replace(p, log_density=p.log_density + correction.at(p.theta)[0]) for p in self.visited]

    def close(self) -> None:
        self._bar.close()
        if isinstance(self._workers, Partner):
            self._workers.close()

    def _counted(self, point: Point) -> Point:
        self.visited.append(Point(point.theta, point.log_density, is_at_fold=point.is_at_fold))
        self._bar.update()
        return point

    def one(self, theta: Floats, near: Point | None, need: Need | None = None) -> Point:
        return self._counted(self.objective(theta, near, need))

    def tightened(self, point: Point, slack: float | None = None) -> Point:
        """The point, evaluated again if it has more slack than this. By default, than an integration point may."""
        if point.slack <= (self._slack if slack is None else slack):
            return point
        again = self.one(point.theta, point)
        return point if again.failure else again

    def many(self, thetas: Sequence[Floats], nears: Sequence[Point], need: Need | None = None) -> list[Point]:
        """Independent evaluations, in order. By default they are integration points."""
        needs = [need or Need(self._slack)] * len(thetas)
        return [self._counted(point) for point in self._workers.map(self.objective, thetas, nears, needs)]

    def around(self, centre: Point, thetas: Sequence[Floats]) -> list[Point]:
        """Integration points that all start from one. Its factor is kept until the objective releases it."""
        return self.many(thetas, [centre] * len(thetas), Need(self._slack, tangent=False, is_satellite=True))


def hidden(progress: bool | None) -> bool | None:
    """None lets tqdm look for a terminal. A notebook is none, but is watched all the same."""
    if progress is None:
        return False if "ipykernel" in sys.modules else None
    return not progress
