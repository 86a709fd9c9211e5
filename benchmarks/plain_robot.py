"""The peer of the robot's filter: a plain extended Kalman filter in the plane.

Its state is x, y and yaw; the wheels' scale and missed turn; and a range scale and delay. It is
told the true noise, starts at the true pose, and weighs each value by Student's t.
"""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.robot_sites import RobotSite
from qdsmds_ros.core.base.arrays import Floats

_FIRST_STD = np.array([0.05, 0.05, 0.02, 0.05, 0.03, 0.03, 0.3])
_PER_METRE = np.array([0.02, 0.02, 0.015, 0.001, 0.001, 0, 0])
_PER_RADIAN = np.array([0.01, 0.01, 0.03, 0, 0, 0, 0])
_DEGREES = 4.0  # of freedom, of Student's t


def plain_poses(site: RobotSite) -> Floats:
    """Return x, y and yaw at each time of the odometry."""
    state, covariance = np.append(site.path[0], np.zeros(4)), np.diag(_FIRST_STD**2)
    times, (x, y, *_, yaw) = site.odometry.time, site.odometry.pose.T
    turns = np.diff(np.unwrap(yaw))
    steps = (np.diff(x + 1j * y) * np.exp(-1j * (yaw[:-1] + turns / 2))).real
    ends = site.links.time.searchsorted(times + (times[1] - times[0]) / 2)
    poses = [state[:3]]
    for step, turn, first, end in zip(steps, turns, ends[:-1], ends[1:], strict=True):
        turn, slopes = turn + state[4] * step, np.eye(7)
        cos, sin = math.cos(state[2] + turn / 2), math.sin(state[2] + turn / 2)
        slopes[:2, 2], slopes[:2, 3], slopes[2, 4] = (
            (-step * sin, step * cos),
            (step * cos, step * sin),
            step,
        )
        state = state + np.append([*slopes[:2, 3] * (1 + state[3]), turn], np.zeros(4))
        noise = abs(step) * _PER_METRE**2 + abs(turn) * _PER_RADIAN**2
        covariance = slopes @ covariance @ slopes.T + np.diag(noise)
        for row in range(first, end):
            before = state
            for residual, jacobian, std in _values(site, row, before):
                cross = covariance @ jacobian
                residual, variance = (
                    residual - jacobian @ (state - before),
                    jacobian @ cross + std**2,
                )
                variance *= max((_DEGREES + residual**2 / variance) / (_DEGREES + 1), 1)
                state = state + cross * residual / variance
                covariance = covariance - np.outer(cross, cross) / variance
        poses.append(state[:3])
    return np.array(poses)


def _values(site: RobotSite, row: int, state: Floats) -> Iterator[tuple[float, Floats, float]]:
    """Yield the residual, the Jacobian and the deviation of a row's length and of its azimuth."""
    links, names = site.links, site.anchors.id.tolist()
    onboard = links.anchor[row] in site.body.offsets
    anchor, tag = (links.anchor[row], links.target[row])[:: -1 if onboard else 1]
    *offset, height = site.body.offsets[tag]
    arm = complex(*offset) * np.exp(1j * state[2])

    def sight(name: str) -> tuple[complex, float, Floats]:
        x, y, z = site.anchors.position[names.index(name)]
        line = complex(state[0] - x, state[1] - y) + arm
        distance = math.hypot(abs(line), height - z)
        by_pose = np.array([line.real, line.imag, (line * arm.conjugate()).imag]) / distance
        return line, distance, np.append(by_pose * (1 + state[5]), [0, 0, distance, 1])

    line, distance, jacobian = sight(anchor)
    if links.reference[row]:
        _, other, its = sight(links.reference[row])
        expected = (distance - other) * (1 + state[5])
        yield links.range_difference[row] - expected, jacobian - its, site.noise[0] * math.sqrt(2)
    else:
        yield links.range[row] - distance * (1 + state[5]) - state[6], jacobian, site.noise[0]
    if math.isfinite(links.azimuth[row]):
        axes = site.body.mounts[tag] if onboard else site.anchors.rotation[names.index(anchor)]
        facing = math.atan2(axes[1, 0], axes[0, 0]) + onboard * (state[2] + math.pi)
        by_pose = np.array([-line.imag, line.real, (line * arm.conjugate()).real]) / abs(line) ** 2
        by_pose[2] -= onboard
        residual = math.remainder(links.azimuth[row] - np.angle(line) + facing, math.tau)
        yield residual, np.append(by_pose, np.zeros(4)), site.noise[1]
