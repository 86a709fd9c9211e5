"""A robot's pose from its wheels and its measurements: on random sites, and on public runs."""

import argparse
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from benchmarks.common import ELLIPSE, print_table
from benchmarks.plain_robot import plain_poses
from benchmarks.random_sites import along
from benchmarks.recordings import FOLDER
from benchmarks.robot_sites import RobotSite, draw
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.geometry import wrap_angle
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.core.robot.odometry import Odometry
from qdsmds_ros.core.robot.rigid_bodies import Body
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.bodies import read_bodies
from qdsmds_ros.io.odometry import read_odometry
from qdsmds_ros.io.recordings import read_measurements, read_positions

RUNS = ('driven-plaza/run-b', 'onboard-woods/run-a', 'onboard-mrclam/run-a')
SETTLED = 15.0  # s, from which errors are scored


class Outcome(NamedTuple):
    """How a robot was located, in plan."""

    median: float
    p95: float
    inside: float
    located: float  # the share of all seconds that have a pose
    yaw_p95: float  # degrees


def poses(anchors: Anchors, body: Body, links: Measurements, odometry: Odometry) -> Estimates:
    """Return the robot's estimates under default settings."""
    ticks = replay(Pipeline(anchors, None, [body]), [links], odometry=odometry)
    found = Estimates.concatenate([Estimates.empty(), *ticks])
    return found[found.target == body.target]


def outcome(found: Estimates, times: Floats, path: Floats) -> Outcome:
    """Score estimates against a `path` of x, y and unwrapped yaw."""
    seconds = np.isin(np.arange(int(times[-1])), found.time.astype(int))
    if not len(found := found[found.time > SETTLED]):
        return Outcome(np.inf, np.inf, 0, 0, np.inf)
    truth = along(found.time, times, path)
    offset, precision = (
        found.position[:, :2] - truth[:, :2],
        np.linalg.inv(found.covariance[:, :2, :2]),
    )
    inside = np.einsum('ni,nij,nj->n', offset, precision, offset) < ELLIPSE
    median, p95 = np.percentile(np.hypot(*offset.T), [50, 95])
    yaw = np.percentile(abs(wrap_angle(found.rpy[:, 2] - truth[:, 2])), 95)
    return Outcome(median, p95, inside.mean(), seconds.mean(), np.degrees(yaw))


def compared(site: RobotSite) -> tuple[dict[str, str], Outcome, Floats]:
    """Return a site's traits, our outcome, and our median and p95 over the plain filter's."""
    times = site.odometry.time
    ours = outcome(poses(site.anchors, site.body, site.links, site.odometry), times, site.path)
    errors = np.hypot(*(plain_poses(site) - site.path)[times > SETTLED, :2].T)
    return site.traits, ours, ours[:2] / np.percentile(errors, [50, 95])


def on_recording(folder: Path, until: float = np.inf) -> Outcome:
    """Replay a public run, or its beginning."""
    links = Measurements.concatenate(list(read_measurements(folder / 'measurements.csv')))
    [body], odometry = read_bodies(folder / 'bodies.csv'), read_odometry(folder / 'odometry.csv')
    anchors, truth = read_anchors(folder / 'anchors.csv'), read_positions(folder / 'truth.csv')
    found = poses(anchors, body, links[links.time < until], odometry[odometry.time < until])
    truth = truth[truth.time < until + 1]
    yaw = np.unwrap(truth.rpy[:, 2]) if isinstance(truth, Estimates) else truth.time * np.nan
    return outcome(found, truth.time, np.column_stack([truth.position[:, :2], yaw]))


def report(results: list[tuple[dict[str, str], Outcome, Floats]]) -> None:
    """Print a row for all sites, and one for each value of each trait."""
    groups = defaultdict(list)
    for traits, ours, ratios in results:
        for name in ('all', *[f'{trait}: {value}' for trait, value in traits.items()]):
            groups[name].append((*ours, *ratios))
    rows = []
    for name in sorted(groups):
        median, _, inside, located, yaw, *over = np.transpose(groups[name])
        means = [f'{geometric_mean(each):.2f}' for each in (median, yaw, *over)]
        sound = np.mean((inside >= 0.8) & (located >= 0.95))
        rows.append([name, len(median), *means, f'{inside.mean():.0%}', f'{sound:.0%}'])
    header = ['sites', 'count', 'median (m)', 'yaw p95 (deg)', 'median / plain', 'p95 / plain']
    print_table('Random robots', [*header, 'inside', 'sound'], rows)


def _drawn_and_compared(seed: int) -> tuple[dict[str, str], Outcome, Floats]:
    return compared(draw(seed))


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--first', type=int, default=70_000, help='seed')
    parser.add_argument('--count', type=int, default=100, help='of sites')
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        seeds = range(arguments.first, arguments.first + arguments.count)
        report(list(pool.map(_drawn_and_compared, seeds)))
    if not FOLDER.is_dir():
        print(f'Skipped the recordings: they are not part of the project, and {FOLDER} is absent')
        return
    rows = []
    for name in RUNS:
        ours = on_recording(FOLDER / name)
        rows.append([name, ours.median, ours.p95, f'{ours.inside:.0%}', f'{ours.located:.0%}'])
    print_table(
        'Real robots', ['run', 'median (m)', 'p95 (m)', 'inside', 'seconds with a pose'], rows
    )


if __name__ == '__main__':
    main()
