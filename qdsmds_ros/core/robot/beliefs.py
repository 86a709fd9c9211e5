"""What is believed of a robot: a few weighted Gaussians over one state. This is a Gaussian sum.

The state begins with the fixed entries below. The position is that of the middle of the robot's
tags, which stays known while the heading is not. The biases of the measurements follow, and come
and go with the links that are heard.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Columns, Floats, Ints

X, Y, Z, ROLL, PITCH, YAW = range(6)
POSITION, ANGLES, POSE = slice(3), slice(3, 6), slice(6)
# What the odometry misses: a share of each metre, and turn in each radian, metre and second.
STRETCH, TURN_SCALE, VEER, DRIFT = range(6, 10)
CRAB = 10  # rad, between the way that the robot drives and the way that it faces
RANGE_SCALE = 11  # the share by which all lengths read long
LAG = 12  # s, by which measurements are older than their stamps, on the odometry's clock
SLIP = 13  # the share of the odometry's motion that does not happen while the wheels slip
FIXED = 14

# The deviations of those eight before the robot has moved: of cheap wheels, gyros and radios.
_FIRST_STD = [0.05, 0.05, 0.03, 0.002, 0.03, 0.03, 0.05, 0.7]
_LENGTHS = {RANGE_SCALE: 1e4, SLIP: 5.0}  # m of travel over which these are renewed; tuned
_MOST_BIASES = 40  # beyond which idle ones are dropped, since the cost grows with their square
_IDLE = 5.0  # s without a measurement, after which a bias may be dropped


@dataclass(eq=False)
class Beliefs(Columns):
    """One row for each hypothesis."""

    mean: Floats  # (h, n)
    covariance: Floats  # (h, n, n)
    blocked: Floats  # (h, n), at an anchor's delay: the probability that its link is blocked
    cost: Floats
    slipping: Bools  # the wheels say little of how the robot moves
    grounded: Bools  # its height is known


class Bias(NamedTuple):
    """One kind of bias: a Gauss-Markov process over the distance that the robot travels."""

    name: str
    std: float
    length: float = np.inf  # m, over which it is renewed
    of_angle: bool = False


class StateLayout:
    """Says which entry of the state each bias has."""

    def __init__(self) -> None:
        """Start with the fixed entries alone."""
        self._columns: dict[tuple[Bias, Hashable], int] = {}
        self.std = np.array([0.0] * 6 + _FIRST_STD)  # before any measurement
        self.renewal = np.array([1 / _LENGTHS.get(entry, np.inf) for entry in range(FIXED)])  # 1/m
        self.of_angle = np.zeros(FIXED, bool)
        self.innovation = np.zeros(FIXED)  # at a link's own bias, its last, in deviations
        self._used = np.full(FIXED, np.inf)

    def blank(self) -> Beliefs:
        """Return one belief that has learnt nothing, with a pose of zero."""
        zeros, no = np.zeros((2, 1, len(self.std))), np.zeros((2, 1), bool)
        return Beliefs(zeros[0], np.diag(self.std**2)[None], zeros[1], np.zeros(1), no[0], no[1])

    def columns(self, biases: Sequence[tuple[Bias, Hashable]], time: float) -> Ints:
        """Return the entry of each bias, given as its kind and its owner. New ones are added."""
        if new := [each for each in dict.fromkeys(biases) if each not in self._columns]:
            self._columns.update({each: len(self.std) + row for row, each in enumerate(new)})
            self.std = np.append(self.std, [kind.std for kind, _ in new])
            self.renewal = np.append(self.renewal, [1 / kind.length for kind, _ in new])
            self.of_angle = np.append(self.of_angle, [kind.of_angle for kind, _ in new])
            self.innovation = np.append(self.innovation, np.full(len(new), np.nan))
            self._used = np.append(self._used, np.zeros(len(new)))
        columns = np.array([self._columns[each] for each in biases], int)
        self._used[columns] = time
        return columns

    def extended(self, beliefs: Beliefs) -> Beliefs:
        """Give beliefs the entries that have been added since they were made."""
        known = beliefs.mean.shape[1]
        if known == len(self.std):
            return beliefs
        whole = self.blank()[np.zeros(len(beliefs), int)]
        whole.mean[:, :known], whole.blocked[:, :known] = beliefs.mean, beliefs.blocked
        whole.covariance[:, :known, :known] = beliefs.covariance
        return Beliefs(*list(vars(whole).values())[:3], *list(vars(beliefs).values())[3:])

    def trimmed(self, beliefs: Beliefs, time: float) -> Beliefs:
        """Drop the biases that have been idle longest, if there are too many."""
        excess = len(self.std) - FIXED - _MOST_BIASES
        if excess <= 0 or not (idle := np.count_nonzero(self._used < time - _IDLE)):
            return beliefs
        kept = np.sort(self._used.argsort(kind='stable')[min(excess, idle) :])
        renumbered = dict(zip(kept.tolist(), range(len(kept)), strict=True))
        self._columns = {
            k: renumbered[old] for k, old in self._columns.items() if old in renumbered
        }
        self.std, self.renewal = self.std[kept], self.renewal[kept]
        self.innovation, self._used = self.innovation[kept], self._used[kept]
        self.of_angle = self.of_angle[kept]
        parts = beliefs.mean[:, kept], beliefs.covariance[:, kept][..., kept]
        return Beliefs(*parts, beliefs.blocked[:, kept], *list(vars(beliefs).values())[3:])
