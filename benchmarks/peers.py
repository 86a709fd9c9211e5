"""The solvers that one would otherwise use. All get the same noise figures and a fair start."""

from collections.abc import Callable
from functools import partial

import gtsam
import numpy as np
from scipy.optimize import least_squares

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats, Ints
from qdsmds_ros.core.base.geometry import direction_from_angles, wrap_angle
from qdsmds_ros.core.base.measurements import Measurements

LOSS_SCALES = {'Huber': 2.0, 'GemanMcClure': 4.0}  # deviations
_TOLERANCE = 1e-5  # of the cost; GTSAM's default


class Problem:
    """One snapshot of tags numbered from 1, with each link as a fix in the world frame."""

    def __init__(self, anchors: Anchors, links: Measurements, noise: tuple[float, float]) -> None:
        """Take the links, and the deviations of a range and of an angle."""
        self.anchors, self.links, self.noise = anchors, links, noise
        row_of = {name: row for row, name in enumerate(anchors.id)}
        self.anchor = np.array([row_of[name] for name in links.anchor])
        self.tag = links.target.astype(int) - 1
        self.direction = direction_from_angles(links.azimuth, links.elevation)
        turned = np.einsum('nij,nj->ni', anchors.rotation[self.anchor], self.direction)
        self.fixes = anchors.position[self.anchor] + links.range[:, None] * turned

    def groups(self) -> list[Ints]:
        """Return the rows of each tag."""
        order = self.tag.argsort(kind='stable')
        return np.split(order, np.bincount(self.tag).cumsum()[:-1])


def mean_of_fixes(problem: Problem) -> Floats:
    """Average the anchors' own fixes. The other peers start from here."""
    sums = [np.bincount(problem.tag, axis) for axis in problem.fixes.T]
    return np.transpose(sums / np.maximum(np.bincount(problem.tag), 1))


def median_of_fixes(problem: Problem) -> Floats:
    """Take the median on each axis, which is a better start among reflections."""
    return np.array([np.median(problem.fixes[rows], 0) for rows in problem.groups()])


def by_scipy(problem: Problem) -> Floats:
    """Run `least_squares` on each tag."""
    links, starts = problem.links, mean_of_fixes(problem)
    measured = np.array([links.range, links.azimuth, links.elevation])
    deviations = np.array(problem.noise)[[0, 1, 1], None]

    def residuals(position: Floats, rows: Ints) -> Floats:
        error = (
            np.array(problem.anchors.observe(problem.anchor[rows], position)) - measured[:, rows]
        )
        error[1] = wrap_angle(error[1])
        return (error / deviations).ravel()

    pairs = zip(starts, problem.groups(), strict=True)
    solve = partial(least_squares, residuals, method='lm', ftol=_TOLERANCE)
    return np.array([solve(start, args=(rows,)).x for start, rows in pairs])


class Gtsam:
    """`BearingRangeFactor3D` from anchors that are held fixed. What can be kept is built once."""

    def __init__(
        self, anchors: Anchors, noise: tuple[float, float], robust: str = '', tags: int = 1
    ) -> None:
        """Solve `tags` tags in each graph, with a `robust` loss from `LOSS_SCALES` or none."""
        pairs = zip(anchors.rotation, anchors.position, strict=True)
        self._anchors, self._holds, self._tags = gtsam.Values(), gtsam.NonlinearFactorGraph(), tags
        for key, (rotation, position) in enumerate(pairs):
            pose = gtsam.Pose3(gtsam.Rot3(rotation), position)
            self._anchors.insert(key, pose)
            self._holds.add(gtsam.NonlinearEqualityPose3(key, pose))
        self._model = gtsam.noiseModel.Diagonal.Sigmas(np.array(noise)[[1, 1, 0]])
        if robust:
            loss = getattr(gtsam.noiseModel.mEstimator, robust)(LOSS_SCALES[robust])
            self._model = gtsam.noiseModel.Robust(loss, self._model)
        self.optimizer: Callable[..., gtsam.NonlinearOptimizer] = gtsam.LevenbergMarquardtOptimizer
        self.covariances: list[Floats] | None = None  # of the last solve, if this is a list

    def __call__(self, problem: Problem, starts: Floats | None = None) -> Floats:
        """Return the positions of all tags."""
        starts = mean_of_fixes(problem) if starts is None else starts
        groups, first_key, found = problem.groups(), self._anchors.size(), []
        if self.covariances:
            self.covariances.clear()
        anchor, distance = problem.anchor.tolist(), problem.links.range.tolist()
        for first in range(0, len(groups), self._tags):
            graph, values = gtsam.NonlinearFactorGraph(self._holds), gtsam.Values(self._anchors)
            tags = range(first, min(first + self._tags, len(groups)))
            for tag in tags:
                values.insertPoint3(first_key + tag, starts[tag])
                for row in groups[tag].tolist():
                    bearing = gtsam.Unit3(problem.direction[row])
                    factor = gtsam.BearingRangeFactor3D(
                        anchor[row], first_key + tag, bearing, distance[row], self._model
                    )
                    graph.add(factor)
            result = self.optimizer(graph, values).optimize()
            found += [result.atPoint3(first_key + tag) for tag in tags]
            if self.covariances is not None:
                marginals = gtsam.Marginals(graph, result)
                self.covariances += [marginals.marginalCovariance(first_key + n) for n in tags]
        return np.array(found)
