"""A simulated day of sound measurements, over which nothing that is learnt may drift."""

import argparse
import math
from dataclasses import replace

import numpy as np

from benchmarks.common import ELLIPSE, ELLIPSOID, print_table
from benchmarks.random_sites import measured
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats, Ints
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.pipeline.pipeline import Pipeline

PERIOD = 30.0  # s
KINDS = {  # how many anchors report, and what
    'four ranges': (4, ('range',)),
    'six ranges': (6, ('range',)),
    'angles': (4, ('azimuth', 'elevation')),
    'range and azimuth': (4, ('range', 'azimuth')),
    'all three': (4, ('range', 'azimuth', 'elevation')),
    'six arrivals': (6, ('range_difference',)),
}
_TAGS = 12  # of each kind; every second one stands
_NOISE = (0.1, 0.05)  # m and rad
_PLACES = np.array([[0, 0, 3], [12, 0, 0.4], [12, 9, 3], [0, 9, 0.4], [6, -1, 3], [6, 10, 2.8]])
_YAW = np.arctan2(*([6, 4.5] - _PLACES[:, :2]).T[::-1])
ANCHORS = Anchors.create(list('012345'), _PLACES, np.outer(_YAW, [0, 0, 1]))


def truth(tag: Ints, time: Floats | float) -> Floats:
    """Return where tags are. Those that move cover about a metre between two reports."""
    phase = np.outer(tag, [1.0, 2.3]) + np.outer(tag % 2 * time, [1 / 130, 1 / 170])
    return np.column_stack([[6, 4.5] + [4.5, 3.3] * np.sin(phase), np.ones(len(tag))])


def reports(rng: np.random.Generator, kind: int, time: float) -> Measurements:
    """Return one round of the tags that have the `kind` of measurement with this number."""
    count, columns = list(KINDS.values())[kind]
    tag, anchor = np.indices((_TAGS, count)).reshape(2, -1) + np.array([[kind * _TAGS], [0]])
    values = measured(rng, np.array(ANCHORS.observe(anchor, truth(tag, time))), _NOISE)
    links = Measurements.create(time, anchor, tag, *values)
    if 'range_difference' in columns:
        difference = links.range - links.range[::count].repeat(count)
        links = Measurements.create(time, anchor, tag, reference='0', range_difference=difference)
        return links[anchor > 0]
    absent = {'range', 'azimuth', 'elevation'}.difference(columns)
    return replace(links, **{name: getattr(links, name) * np.nan for name in absent})


def day(height: float, hours: float) -> list[list[str]]:
    """Return for each kind the share inside, and the mean error, in each quarter of the run."""
    pipeline, rng = Pipeline(ANCHORS, Settings(height=height)), np.random.default_rng(0)
    ticks = []
    for time in np.arange(0, hours * 3600, PERIOD):
        for kind in range(len(KINDS)):
            pipeline.add(reports(rng, kind, time))
        ticks.append(pipeline.step(time))
    found = Estimates.concatenate(ticks)
    tag, axes = found.target.astype(int), 3 if math.isnan(height) else 2
    offset = (found.position - truth(tag, found.time))[:, :axes]
    precision = np.linalg.inv(found.covariance[:, :axes, :axes])
    inside = (
        np.einsum('ni,nij,nj->n', offset, precision, offset) < {2: ELLIPSE, 3: ELLIPSOID}[axes]
    )
    error, quarter = np.linalg.norm(offset, axis=1), found.time // (hours * 900)
    rows = []
    for kind, name in enumerate(KINDS):
        parts = [(tag // _TAGS == kind) & (quarter == each) for each in range(4)]
        cells = [f'{inside[part].mean():.0%}, {np.mean(error[part]):.3f}' for part in parts]
        rows.append([name + ', with height' * (axes == 2), *cells])
    return rows


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--hours', type=float, default=24, help='to simulate (24)')
    hours = parser.parse_args().hours
    header = ['measured', 'first quarter', 'second', 'third', 'last']
    rows = day(math.nan, hours) + day(1.0, hours)
    print_table(f'{hours:g} hours: the share inside, and the mean error (m)', header, rows)


if __name__ == '__main__':
    main()
