from dataclasses import replace

import numpy as np

from benchmarks import day
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.geometry import direction_from_angles
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.simulation.scene import paper_anchors

from scenes import STAGGERED, Run, lap, polled


def measured(anchors, path, duration, noise):
    index, anchor = np.indices((10 * duration, len(anchors))).reshape(2, -1)
    values = np.array(anchors.observe(anchor, path(index / 10)))
    values += np.random.default_rng(0).normal(size=values.shape) * np.array(noise)[[0, 1, 1], None]
    return Measurements.create(index / 10, anchors.id[anchor], '0', *values)


def test_a_swerving_tag_of_a_lone_array_is_no_worse_than_its_readings():
    def weaving(time):
        return 3 * direction_from_angles(0.8 * np.sin(2 * time), 0 * time + 0.2)

    lone = Anchors.create(['a'], [[0, 0, 0]])
    links = measured(lone, weaving, 30, (0.05, 0.05))
    raw = links.range[:, None] * direction_from_angles(links.azimuth, links.elevation)
    raw = np.linalg.norm(raw - weaving(links.time), axis=1)
    run = Run(lone, links, weaving)
    assert len(run.errors) >= 0.95 * len(links)
    assert (np.percentile(run.errors, [50, 95]) < np.percentile(raw, [50, 95])).all()
    assert run.pipeline.noise()[1] < 1.5 * 0.05


def test_noisy_anchors_are_found_as_if_they_had_been_declared():
    places = [*STAGGERED.position, [4, -1, 2.5], [4, 7, 0.4]]
    deviations = np.array([0.03, 0.18, 0.03, 0.03, 0.18, 0.03])
    anchors = Anchors.create(list('abcdef'), places)
    links = polled(anchors, lap, 0.1, 30, noise=np.tile(deviations, 300))
    learnt, declared = (
        np.median(Run(site, links, lap).errors[100:])
        for site in (anchors, replace(anchors, range_std=deviations))
    )
    assert learnt < 1.15 * declared


def test_the_noise_of_a_tiny_site_is_learnt_and_no_anchor_is_blamed():
    def creeping(time):
        return lap(time) / 80

    room = paper_anchors()
    tiny = replace(room, position=room.position / 300)
    run = Run(tiny, measured(tiny, creeping, 15, (0.0005, 0.03)), creeping)
    assert np.median(run.errors[50:]) < 0.001
    assert not any(finding.warning for finding in run.pipeline.findings())


def test_the_links_noise_ratios_stay_together_on_sound_differences():
    pipeline, rng = Pipeline(day.ANCHORS), np.random.default_rng(0)
    for time in day.PERIOD * np.arange(60):
        pipeline.add(day.reports(rng, list(day.KINDS).index('six arrivals'), time))
        pipeline.step(time)
    assert np.log(pipeline._roster.links.errors.noise.ratio[0]).std() < 0.18
