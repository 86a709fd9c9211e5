"""The notice that says what a higher rate would gain."""

import re

import numpy as np
import pytest

from qdsmds_ros.core.findings.faults import Fault

from scenes import STAGGERED, Run, polled, standing


def crossing(speed):
    return lambda time: np.column_stack([1 + speed * time, 3 + 0 * time, 1 + 0 * time])


def run(path, period, **settings):
    links = polled(STAGGERED, path, period, 3, noise=0.03)
    return Run(STAGGERED, links, path, height=1.0, **settings)


def notices(pipeline):
    return [finding for finding in pipeline.findings() if finding.kind == 'lag']


def test_a_fast_tag_is_told_how_far_behind_it_is_and_would_be():
    [notice] = notices(run(crossing(2), 0.01).pipeline)
    now, then = map(float, re.findall(r'([\d.]+) m behind', notice.cause))
    assert (now, then) == pytest.approx((0.11, 0.02), rel=0.15)
    assert notice.cause.endswith('rate:=100')
    assert (notice.warning, notice.place) == (False, 'tag 0')


@pytest.mark.parametrize(
    ('path', 'period', 'settings'),
    [
        (standing, 0.01, {}),
        (crossing(0.1), 0.01, {}),
        (crossing(2), 0.1, {}),
        (crossing(2), 0.02, {'rate': 50.0}),
    ],
    ids=['at rest', 'creeping', 'slow reports', 'high rate'],
)
def test_nothing_is_said_where_a_higher_rate_would_gain_little(path, period, settings):
    pipeline = run(path, period, **settings).pipeline
    assert len(pipeline.located()) == 1
    assert notices(pipeline) == []


def test_bursts_of_measurements_do_not_pass_for_a_high_rate():
    links = polled(STAGGERED, crossing(2), 0.01, 3, noise=0.03)
    bursts = links[(links.time + 0.005) % 0.1 < 0.03]
    assert notices(Run(STAGGERED, bursts, crossing(2), height=1.0).pipeline) == []


def test_a_higher_rate_is_not_suggested_after_an_overrun():
    pipeline = run(crossing(2), 0.01).pipeline
    pipeline.health.note(Fault.OVERRUN)
    assert notices(pipeline) == []
