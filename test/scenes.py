"""Sites, snapshots and runs of the pipeline, for tests that need no ROS."""

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay


def random_anchors(rng, count, *, coplanar=False, origin=0.0):
    """Return anchors anywhere in a room, turned any way."""
    position = rng.uniform(0, [20, 20, 6], (count, 3))
    if coplanar:
        position[:, 2] = 6
    rpy = rng.uniform(-1, 1, (count, 3)) * [np.pi, np.pi / 2, np.pi]
    return Anchors.create([f'A{row}' for row in range(count)], position + origin, rpy)


def sightings(anchors, positions, time=0.0, *, seen=None, rng=None, noise=(0.1, 0.05)):
    """Return each anchor's view of each position; exact, unless there is an `rng`."""
    positions = np.reshape(positions, (-1, 3))
    seen = np.ones((len(anchors), len(positions)), bool) if seen is None else seen
    anchor, tag = np.nonzero(seen)
    values = np.array(anchors.observe(anchor, positions[tag]))
    if rng is not None:
        values += rng.normal(size=values.shape) * np.array(noise)[[0, 1, 1], None]
        values[0] = abs(values[0])
    return Measurements.create(time, anchors.id[anchor], tag, *values)


def only(links, *quantities):
    """Return links in which nothing but the named quantities was measured."""
    kept = {name: getattr(links, name) for name in quantities}
    return Measurements.create(links.time, links.anchor, links.target, **kept)


def locate(anchors, *blocks, **settings):
    """Run the pipeline, and return all its estimates, each tick's by numeric id."""
    ticks = replay(Pipeline(anchors, Settings(**settings)), blocks)
    return Estimates.concatenate([Estimates.empty(), *map(by_number, ticks)])


def by_number(positions):
    return positions[positions.target.astype(int).argsort()]
