"""Which of several explanations is named, on the site of four cheap modules."""

import re
from dataclasses import replace

import numpy as np
import pytest

from qdsmds_ros import Anchors, Settings
from qdsmds_ros.core.base.geometry import direction_from_angles
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.findings.diagnosis import diagnose, either, suspected
from qdsmds_ros.io.sources.mappings import _from_polar

ROOM = Anchors.create(list('abcd'), [[0, 0, 2.2], [9, 0, 2.2], [9, 7, 2.2], [0, 7, 2.2]])
PATH = [4.5, 3.5, 1] + [3.5, 2.7, 0] * np.sin(np.linspace(0, 1, 48)[:, None] * [13, 19, 0])
SLOT, ANCHOR = np.indices((len(PATH), 4)).reshape(2, -1)
NONE, STD = np.full(len(SLOT), np.nan), np.full(len(SLOT), 0.1)


def findings(true, listed=ROOM, angles=(NONE, NONE), added=0, **settings):
    ranges = true.readings(ANCHOR, true.observe(ANCHOR, PATH[SLOT])[0]) + added
    ranges += np.random.default_rng(0).normal(0, 0.05, len(ranges))
    samples = Samples.direct(1.0 * SLOT, ANCHOR, SLOT, ranges, *angles, STD, STD)
    return [
        each.finding for each in diagnose(samples, listed, listed.settled(Settings(**settings)))
    ]


def offset(*offsets):
    return replace(ROOM, range_offset=np.array(offsets))


@pytest.mark.parametrize('height', [np.nan, 1.0])
def test_offsets_that_differ_are_named_with_their_sizes(height):
    [finding] = findings(offset(-0.2, -0.6, -0.2, -0.8), height=height)
    assert finding.kind == 'unequal_offsets'
    sizes = [float(size) for size in re.findall(r'[-+][\d.]+', finding.cause)]
    assert sizes == pytest.approx([-0.8, -0.2], abs=0.15)


@pytest.mark.parametrize(
    ('true', 'kind'),
    [(offset(0, 0.8, 0, 0), 'biased'), (ROOM.changed(1, position=[9, 2, 2.2]), 'moved')],
)
def test_the_fault_of_one_anchor_is_not_spread_over_the_offsets_of_all(true, kind):
    assert [(each.kind, each.anchors) for each in findings(true, height=1.0)] == [(kind, ('b',))]


@pytest.mark.parametrize('since', [0, 15])
def test_a_step_in_one_anchors_ranges_is_named_with_its_size_and_not_as_a_move(since):
    [finding] = findings(ROOM, added=2.0 * (ANCHOR == 1) * (since <= SLOT), height=1.0)
    assert (finding.kind, finding.anchors) == ('biased', ('b',))
    assert float(re.search(r'read (\S+) m', finding.cause)[1]) == pytest.approx(2, abs=0.2)


def test_a_wrong_place_is_not_named_where_a_bias_fits_as_well():
    far = ROOM.changed(1, position=[40, 3.5, 2.2])
    [finding] = findings(far, far, added=-6.0 * (ANCHOR == 1), height=1.0)  # too much for a scale
    assert (finding.kind, finding.anchors) == ('biased', ('b',))


def test_an_offset_that_all_share_is_no_wrong_height():
    assert not findings(offset(0.62, 0.62, 0.62, 0.62), height=1.0)


def test_an_offset_that_all_share_does_not_hide_a_wrong_place():
    true = offset(0.5, 0.5, 0.5, 0.5).changed(1, position=[7.5, 0.5, 2.2])
    assert [(each.kind, each.anchors) for each in findings(true, height=1.0)] == [
        ('moved', ('b',))
    ]


def test_a_cause_that_hardly_beats_an_offset_that_all_share_is_not_named():
    assert not findings(offset(0.5, 0.5, 0.5, 0.5), height=1.2)


def test_where_a_wrong_place_and_offsets_fit_alike_both_are_given():
    [finding] = findings(ROOM.changed(1, position=[9.9, 0.9, 2.2]))
    assert finding.kind == 'place_or_offsets' and 'b' in finding.anchors


@pytest.mark.parametrize(('height', 'kind'), [(np.nan, 'flat'), (0.5, 'height')])
def test_on_a_site_with_no_z_height_is_blamed_only_if_it_was_set(height, kind):
    flat = replace(ROOM, position=ROOM.position * [1, 1, 0], flat=np.ones(4, bool))
    [finding] = findings(replace(ROOM, position=ROOM.position * [1, 1, 2]), flat, height=height)
    assert finding.kind == kind
    assert ("'height'" in str(finding)) == (kind == 'height')


def test_the_advice_for_polar_angles_of_the_wrong_sign_names_the_azimuth():
    site = Anchors.create(ROOM.id, ROOM.position, np.outer([0.7, 2.4, -2.4, -0.7], [0, 0, 1]))
    ahead, left, up = direction_from_angles(*site.observe(ANCHOR, PATH[SLOT])[1:]).T
    azimuth, elevation = np.arctan2(up, left), np.arcsin(ahead)
    assert not findings(site, site, _from_polar(azimuth, elevation), height=1.0)
    [finding] = findings(site, site, _from_polar(-azimuth, elevation), height=1.0)
    assert "with 'angles: polar', that of the azimuth" in finding.mend


def test_anchors_whose_faults_fit_alike_are_all_listed():
    ranges = ROOM.changed(0, position=[0.4, 0, 2.2]).observe(ANCHOR, PATH[SLOT])[0]
    samples = Samples.direct(1.0 * SLOT, ANCHOR, SLOT, ranges, NONE, NONE, STD, STD)
    finding = either(suspected(samples, ROOM, Settings(height=1)))
    assert finding.anchors == ('a', 'd')
    assert 'as if anchor a were moved' in finding.cause
