"""What a robot's measurements should read, given its state, and how noisy they are.

A length reads its distance, times one plus the range scale, plus the biases below. An angle reads
its direction plus its biases. The geometry is that of `models/measurements.py`.
"""

from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.linalg import cross, einsum
from qdsmds_ros.core.base.links import ANGLE_ERROR, SITE_ERROR, Links, PairedRays
from qdsmds_ros.core.models.measurements import Sight, linearize
from qdsmds_ros.core.robot.beliefs import (
    LAG,
    PITCH,
    POSITION,
    RANGE_SCALE,
    ROLL,
    YAW,
    Bias,
    StateLayout,
)
from qdsmds_ros.core.robot.rig import Carried

_MULTIPATH = 3.0  # m of travel, over which a link's own bias is renewed; tuned
_LASTING = (
    100.0  # m, over which the others are, so that a blocked link spoils none for good; tuned
)
_DELAY = Bias('the antenna delay of a tag', 0.3, 10 * _LASTING)  # m, if it was never calibrated
_OFFSET = Bias('the delay of an anchor', SITE_ERROR, _LASTING)
_TURN = Bias('the error of the mount of an array', ANGLE_ERROR / 2)
# A sensor's ranges may change towards the edge of its view. A camera's depth has a factor of -1.
_ASIDE = Bias('the share of distance times (1 - cos azimuth) that ranges gain', 0.2)
_OF_LENGTH = Bias("a link's own, in length", SITE_ERROR / 2, _MULTIPATH)
_OF_ANGLE = Bias("a link's own, in angle", ANGLE_ERROR / 2, _MULTIPATH, of_angle=True)

_WAY_ERROR = 0.03  # of the way over which a measurement is carried, the deviation that it gains


class Linearized(NamedTuple):
    """The k measured values of some rays, under each of h states."""

    links: Links  # with a target for each state
    residual: Floats  # (h, k)
    jacobian: Floats  # (h, k, size)


class Values:
    """The k values that some sightings have measured. Making them adds their biases to a state."""

    def __init__(self, carried: Carried, layout: StateLayout) -> None:
        """Find each value's ray, its row among that ray's residuals, and its biases."""
        self.carried, seen = carried, carried.seen
        self.row, self.ray = np.isfinite([seen.range, seen.azimuth, seen.elevation]).nonzero()
        value, bias, sign = zip(*self._biases(), strict=True)
        columns = layout.columns(bias, carried.time)
        self._by_biases = np.zeros((len(self.ray), len(layout.std)))
        self._by_biases[value, columns] = sign
        self.own = columns[np.searchsorted(value, range(len(self.ray)))]  # each link's own bias
        # For each length, the entry of its anchor's delay. The first values are the lengths.
        self.anchor = columns[
            [kind is _OFFSET and plus > 0 for (kind, _), plus in zip(bias, sign, strict=True)]
        ]
        self._configured = 1 / carried.links.rays.weight[np.minimum(self.row, 1), self.ray]

    @cached_property
    def same_signal(self) -> Bools:
        """Mark the pairs of values, (k, k), that share the arrival at a reference."""
        first = self.ray - cast(PairedRays, self.carried.links.rays).leader[self.ray]
        signal = np.where(self.row == 0, first, -1 - np.arange(len(first)))
        return signal[:, None] == signal

    def covariance(self, scale: Floats) -> Floats:
        """Return that of the noise, (k, k), with the configured variances times a `scale`."""
        rays, lengths = self.carried.links.rays, self.row == 0
        own = self._configured * scale[np.minimum(self.row, 1)]
        since = self.carried.since[:, self.ray]
        way = np.square(since[POSITION]).sum(0)
        by_odometry = np.where(lengths, way, way / rays.range[self.ray] ** 2 + since[YAW] ** 2)
        covariance = np.diag(own + _WAY_ERROR**2 * by_odometry)
        if isinstance(rays, PairedRays):  # half of a difference's variance is its reference's
            shared = self.same_signal & ~np.eye(len(own), dtype=bool)
            covariance += shared * np.minimum.outer(own, own) / 2
        return covariance

    def linearized(self, mean: Floats) -> Linearized:
        """Return the residuals at states, (h, size), and the Jacobians of what is expected."""
        carried, count = self.carried, len(mean)
        links, arm = carried.placed(mean)
        position = links.broadcast(mean[:, POSITION].T)
        sight = Sight(links.rays, position)
        if links.has_angles:
            sight.unfold(links)
        residual, by_position = linearize(sight)
        # To turn the robot moves a tag by its arm. An array sees that as it would see the anchor
        # turn the other way, which is as if the arm reached all the way to the anchor.
        arm = arm + np.tile(carried.seen.onboard, count) * (links.rays.origin - position)
        by_turn = cross(arm[:, None], by_position.swapaxes(0, 1))

        def of_values(values: Floats) -> Floats:
            return values.reshape(*values.shape[:-2], 3, count, -1).swapaxes(-3, -2)[
                ..., self.row, self.ray
            ]

        residual, by_turn = of_values(residual), of_values(by_turn)
        by_position = of_values(by_position.swapaxes(0, 1))
        length = (carried.seen.range[self.ray] - residual) * (self.row == 0)
        velocity = carried.velocity[:, self.ray]
        jacobian = np.tile(self._by_biases, (count, 1, 1))
        jacobian[..., RANGE_SCALE] = np.nan_to_num(length)
        jacobian[..., LAG] = -by_turn[2] * velocity[YAW]
        jacobian[..., LAG] -= einsum(
            'ihk,ihk->hk', by_position, carried.in_world(velocity[:3], mean)
        )
        residual -= einsum('hkn,hn->hk', jacobian, mean)  # so far, all of it is linear

        cos, sin = (
            np.cos(mean[:, [PITCH, YAW]].T[..., None]),
            np.sin(mean[:, [PITCH, YAW]].T[..., None]),
        )
        forward = cos[1] * by_turn[0] + sin[1] * by_turn[1]
        jacobian[..., POSITION] = by_position.transpose(1, 2, 0)
        jacobian[..., ROLL] = cos[0] * forward - sin[0] * by_turn[2]
        jacobian[..., PITCH] = cos[1] * by_turn[1] - sin[1] * by_turn[0]
        jacobian[..., YAW] = by_turn[2]
        jacobian[..., : YAW + 1] *= (1 + mean[:, RANGE_SCALE, None] * (self.row == 0))[..., None]
        return Linearized(links, residual, jacobian)

    def _biases(self) -> Iterator[tuple[int, tuple[Bias, Hashable], float]]:
        """Yield each value's number, each of its biases and its factor; its link's own first."""
        seen = self.carried.seen[self.ray]
        columns = self.row, seen.slot, seen.anchor, seen.reference, seen.onboard
        rows = zip(*[column.tolist() for column in columns], strict=True)
        aside = np.nan_to_num(seen.range * (1 - np.cos(seen.azimuth))).tolist()
        for value, (row, tag, anchor, reference, onboard) in enumerate(rows):
            if row:
                yield value, (_OF_ANGLE, (row, tag, anchor, onboard)), 1
                yield value, (_TURN, (row, onboard, tag if onboard else anchor)), 1
                continue
            yield value, (_OF_LENGTH, (tag, anchor)), 1
            yield value, (_OFFSET, anchor), 1
            if onboard:
                yield value, (_ASIDE, tag), aside[value]
            if reference < 0:
                yield value, (_DELAY, tag), 1
            else:
                yield value, (_OF_LENGTH, (tag, reference)), -1
                yield value, (_OFFSET, reference), -1
