"""Sites, snapshots and runs of the pipeline, for tests that need no ROS."""

from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay

# A small room with a module in each corner: all under its ceiling, or at two heights.
CEILING = Anchors.create(list('abcd'), [[0, 0, 2.5], [8, 0, 2.5], [8, 6, 2.5], [0, 6, 2.5]])
STAGGERED = Anchors.create(list('abcd'), [[0, 0, 2.5], [8, 0, 0.4], [8, 6, 2.5], [0, 6, 0.4]])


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


def links_to(anchors, positions, *, angles=False):
    """Return the exact links from all anchors to each position, with deviations of 0.1."""
    slot, anchor = np.indices((len(positions), len(anchors))).reshape(2, -1)
    values = np.array(anchors.observe(anchor, np.array(positions, float)[slot]))
    values[1:] += 0 if angles else np.nan
    samples = Samples.direct(0.0 * slot, anchor, slot, *values, *np.full((2, len(slot)), 0.1))
    return Links.from_samples(samples, anchors)[0]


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


def standing(time):
    return np.tile([3.0, 2, 1], (len(time), 1))


def lap(time):
    """Stroll around the middle of the small room, a metre above its floor."""
    return np.column_stack([4 + 3 * np.cos(time / 4), 3 + 2 * np.sin(time / 3), 1 + 0 * time])


def polled(anchors, path, period, duration, *, in_turn=False, noise=0.05, seed=0):
    """Return the ranges of tag '0' on its `path`, one from each anchor in each `period`."""
    index, anchor = np.indices((round(duration / period), len(anchors))).reshape(2, -1)
    time = (index + in_turn * anchor / len(anchors)) * period
    ranges = np.random.default_rng(seed).normal(anchors.observe(anchor, path(time))[0], noise)
    return Measurements.create(time, anchors.id[anchor], '0', ranges)


def seen(anchors, path, duration, noise=(0.03, 0.04, 0.04), delay=0.0):
    """Return the ranges and angles of tag '0' on its `path`, from all anchors at 10 Hz."""
    index, anchor = np.indices((10 * duration, len(anchors))).reshape(2, -1)
    values = np.array(anchors.observe(anchor, path(time := index / 10 + delay)))
    values += np.random.default_rng(0).normal(size=values.shape) * np.array(noise)[:, None]
    return Measurements.create(time, anchors.id[anchor], '0', *values)


class Track:
    """Estimates, and how far they are from the `path`."""

    def __init__(self, pipeline, found, path):
        self.pipeline, self.found = pipeline, found
        self.offsets = self.found.position - path(self.found.time)
        self.errors = np.linalg.norm(self.offsets, axis=1)
        precision = np.linalg.inv(self.found.covariance)
        squared = np.einsum('ni,nij,nj->n', self.offsets, precision, self.offsets)
        self.inside = np.sum(squared < 7.815) / max(len(squared), 1)


class Run(Track):
    """The track from a pipeline that has taken in `links`."""

    def __init__(self, anchors, links, path, **settings):
        super().__init__(*_replayed(anchors, links, settings), path)


def side_by_side(anchors, variants, **settings):
    """Return a `Track` for each `(links, path)`, from one pipeline in which each is a tag.

    A tick costs much the same for one tag as for many. The findings are those of all together.
    """
    links = Measurements.concatenate(
        [
            replace(own, target=np.full(len(own), str(tag), object))
            for tag, (own, _) in enumerate(variants)
        ]
    )
    pipeline, found = _replayed(anchors, links[links.time.argsort(kind='stable')], settings)
    return [
        Track(pipeline, found[found.target == str(tag)], path)
        for tag, (_, path) in enumerate(variants)
    ]


def _replayed(anchors, links, settings):
    pipeline = Pipeline(anchors, Settings(**settings))
    return pipeline, Estimates.concatenate([Estimates.empty(), *replay(pipeline, [links])])
