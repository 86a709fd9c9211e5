"""Running the pipeline and every peer on the same simulated measurements."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.peers import Gtsam, Problem, by_scipy, mean_of_fixes, median_of_fixes
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.mds.algorithms import algorithm_1
from qdsmds_ros.core.mds.kernels import EdgeMeasurements
from qdsmds_ros.core.mds.network import Network, edge_pairs
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.simulation.bound import bound_rmse
from qdsmds_ros.simulation.noise import std_from_epsilon
from qdsmds_ros.simulation.scene import Scene

Solver = Callable[[Scene, Sequence[Measurements]], Positions]


def noise(scene: Scene) -> tuple[float, float]:
    """Return the true deviations of a range and of an angle, which every solver is told."""
    return scene.options.range_std, std_from_epsilon(math.radians(scene.options.epsilon_deg))


def bound(scene: Scene, times: Sequence[float] = (0.0,)) -> float:
    """Return the bound on a snapshot's RMSE, over the places of the tags at those times."""
    places = np.concatenate([scene.truth(time).position for time in times])
    options = scene.options
    return bound_rmse(scene.anchors, places, options.range_std, math.radians(options.epsilon_deg))


def by_pipeline(settings: Settings) -> Solver:
    """Return the pipeline with these settings, apart from the noise figures."""

    def solver(scene: Scene, rounds: Sequence[Measurements]) -> Positions:
        range_std, angle_std = noise(scene)
        told = replace(settings, range_std=range_std, angle_std=angle_std)
        return Estimates.concatenate(list(replay(Pipeline(scene.anchors, told), rounds)))

    return solver


def round_by_round(solve: Callable[[Problem], Floats]) -> Solver:
    """Return a peer that solves each round alone. Its answer stands for the round's mean time."""

    def solver(scene: Scene, rounds: Sequence[Measurements]) -> Positions:
        found = [solve(Problem(scene.anchors, links, noise(scene))) for links in rounds]
        times = np.repeat([links.time.mean() for links in rounds], len(scene.tags))
        return Positions(times, np.tile(scene.tags, len(rounds)), np.concatenate(found))

    return solver


def by_robust_gtsam(problem: Problem) -> Floats:
    """Run GTSAM with a convex loss, to bring it near, and then with one that ignores outliers."""
    near = Gtsam(problem.anchors, problem.noise, 'Huber')(problem, median_of_fixes(problem))
    return Gtsam(problem.anchors, problem.noise, 'GemanMcClure')(problem, near)


def by_algorithm_1(problem: Problem) -> Floats:
    """Run the paper's Algorithm 1 at equal weights, on one dense kernel for each tag.

    The kernel is ours: its real part is the mean of what angles and ranges say, by precision.
    """
    anchors, (range_std, angle_std) = problem.anchors.position, problem.noise
    count, found = len(anchors), []
    i, j = edge_pairs(count, 1).T
    squares = np.pad(((anchors[:, None] - anchors) ** 2).sum(-1), (0, 1))
    for rows in problem.groups():
        edges = np.vstack(
            [(anchors[i] - anchors[j % count])[:-count], anchors - problem.fixes[rows]]
        )
        measured = EdgeMeasurements.of(edges)
        squares[-1, :-1] = squares[:-1, -1] = problem.links.range[rows] ** 2
        by_ranges = (squares[i][:, j] + squares[j][:, i] - squares[i][:, i] - squares[j][:, j]) / 2
        lengths = np.outer(measured.distances, measured.distances)
        loose = 2 / 3 * (angle_std * lengths) ** 2
        share = loose / (loose + 2 * range_std**2 * squares[-1, :-1].mean())
        cosines = share * by_ranges / lengths + (1 - share) * np.cos(measured.angles)
        fused = replace(measured, angles=np.arccos(cosines.clip(-1, 1)))
        found.append(algorithm_1(Network(anchors, 1, edge_pairs(count, 1)), fused)[0])
    return np.array(found)


_ALONE = Settings(refine=False, tracking=False, window=0.09)  # of one round
STAGES = {
    'mean of fixes': round_by_round(mean_of_fixes),
    'Algorithm 1': round_by_round(by_algorithm_1),
    'SMDS': by_pipeline(replace(_ALONE, method='smds')),
    'QD-SMDS': by_pipeline(_ALONE),
    'refined': by_pipeline(replace(_ALONE, refine=True)),
    'tracked': by_pipeline(Settings()),
}
SOLVERS = {
    'ours': STAGES['tracked'],
    'scipy': round_by_round(by_scipy),
    'GTSAM': round_by_round(lambda given: Gtsam(given.anchors, given.noise)(given)),
    'GTSAM, robust': round_by_round(by_robust_gtsam),
}


def contest(
    scene: Scene, rounds: Sequence[Measurements], solvers: dict[str, Solver] = SOLVERS
) -> dict[str, Positions]:
    """Return what each solver makes of the same rounds."""
    return {name: solver(scene, rounds) for name, solver in solvers.items()}
