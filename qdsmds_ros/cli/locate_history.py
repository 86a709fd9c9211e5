"""What `qdsmds locate --plot` keeps of a run, in bounded memory."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from qdsmds_ros.core.base.arrays import Columns, Floats, Ids, Ints, Table
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.findings.residuals import PeerLinks, Residuals
from qdsmds_ros.core.pipeline.pipeline import Pipeline

_MOST_ESTIMATES, _MOST_RESIDUALS = 60_000, 200_000
_MOST_PARTS = 500  # a small table costs far more than its rows
_KNOWN_YAW = 0.5  # rad, the deviation up to which a heading is drawn


@dataclass(eq=False)
class Places(Columns):
    """Estimates, with what a picture shows of them."""

    time: Floats
    target: Ids
    position: Floats
    variance: Floats  # (n, 2), the sum of those in x and y, and that in z
    yaw: Floats  # of a body or an array, where it is known
    floor: Ints


class _Sample(Generic[Table]):
    """A random sample of all rows that were added, in which each has had the same chance."""

    def __init__(self, most: int) -> None:
        self._most, self._share, self._count = most, 1.0, 0
        self._parts: list[Table] = []
        self._random = np.random.default_rng(0)

    def add(self, rows: Table) -> None:
        self._parts.append(self._thinned(rows, self._share))
        self._count += len(self._parts[-1])
        while self._count > self._most:
            self._parts, self._share = [self._thinned(self.rows(), 0.5)], self._share / 2
            self._count = len(self._parts[0])
        if len(self._parts) > _MOST_PARTS:
            self._parts = [self.rows()]

    def rows(self) -> Table:
        return type(self._parts[0]).concatenate(self._parts)

    def _thinned(self, rows: Table, share: float) -> Table:
        return rows if share == 1 else rows[self._random.random(len(rows)) < share]


class History:
    """Follows a pipeline tick by tick. Times count from the first tick and never step back."""

    def __init__(self, pipeline: Pipeline) -> None:
        """Start before the first tick."""
        self.anchors, self._pipeline = pipeline.anchors, pipeline
        self.zones, self.floors = pipeline.zones, pipeline.settings.floors
        self._places = _Sample[Places](_MOST_ESTIMATES)
        self._residuals = _Sample[Residuals](_MOST_RESIDUALS)
        self._origin, self._now = 0.0, np.inf
        self.duration = 0.0
        self.peer_links = PeerLinks.empty()  # the last that there were

    def add(self, now: float, estimates: Estimates) -> None:
        """Take note of the tick that has just ended."""
        self._add_places(now, estimates)
        if len(links := self._pipeline.peer_links()):
            self.peer_links = links
        residuals = self._pipeline.residuals()
        self._residuals.add(replace(residuals, time=residuals.time - self._origin))

    def show_instead(self, ticks: Iterable[tuple[float, Estimates]]) -> None:
        """Replace the estimates with others of the same ticks."""
        self._places, self._now, self.duration = _Sample[Places](_MOST_ESTIMATES), np.inf, 0.0
        for now, estimates in ticks:
            self._add_places(now, estimates)

    def _add_places(self, now: float, estimates: Estimates) -> None:
        if now < self._now:  # the first tick, or a clock that has restarted
            self._origin = now - self.duration
        self._now, self.duration = now, now - self._origin
        x, y, z = estimates.covariance.diagonal(axis1=1, axis2=2).T
        time, variance = estimates.time - self._origin, np.column_stack([x + y, z])
        yaw = np.where(estimates.yaw_std < _KNOWN_YAW, estimates.rpy[:, 2], np.nan)
        self._places.add(
            Places(time, estimates.target, estimates.position, variance, yaw, estimates.floor)
        )

    def places(self) -> Places:
        """Return the estimates, or a sample of them if there were many."""
        return self._places.rows()

    def residuals(self) -> Residuals:
        """Return the residuals, or a sample of them if there were many."""
        return self._residuals.rows()
