"""The mistakes of range differences, in snapshots and in a running pipeline."""

import re
from dataclasses import replace

import numpy as np
import pytest

from qdsmds_ros import Pipeline, Settings
from qdsmds_ros.core.pipeline.replay import replay

from hall import HALL, PAIRINGS, differences


def warnings(links, anchors=HALL):
    pipeline = Pipeline(anchors, Settings(rate=4))
    for _ in replay(pipeline, [links]):
        pass
    return [finding for finding in pipeline.findings() if finding.warning]


def scaled(factor):
    links = differences('ring')
    return replace(links, range_difference=links.range_difference * factor)


def size(finding):
    return float(re.search(r'read (\S+) m', finding.cause)[1])


@pytest.mark.parametrize('pairing', PAIRINGS)
def test_a_sound_site_has_no_finding(pairing):
    assert warnings(differences(pairing)) == []


def test_offsets_that_fit_any_standing_tag_do_not_hide_a_flipped_sign():
    links = differences('star', offsets=0.3 * (HALL.id == 'c'), reach=0, middle=(1, 1, 1))
    [finding] = warnings(replace(links, range_difference=-links.range_difference))
    assert finding.kind == 'flipped'


def test_a_flipped_sign_is_named():
    assert [finding.kind for finding in warnings(scaled(-1))] == ['flipped']


@pytest.mark.parametrize(
    ('factor', 'unit'), [(100, '(cm)'), (1000, '(mm)'), (1 / 0.3, '(ns)'), (1 / 3e8, '(s)')]
)
def test_a_wrong_unit_is_named_although_small_differences_fit_the_middle(factor, unit):
    [finding] = warnings(scaled(factor))
    assert finding.kind == 'difference_unit' and unit in finding.cause


@pytest.mark.parametrize(('pairing', 'metres'), [('star', 1.5), ('ring', -40.0), ('random', 2.0)])
def test_a_clock_that_is_off_is_named_with_its_size_even_if_it_is_the_reference(pairing, metres):
    [finding] = warnings(differences(pairing, offsets=metres * (HALL.id == 'a')))
    assert (finding.kind, finding.anchors) == ('clock_offset', ('a',))
    assert size(finding) == pytest.approx(metres, abs=0.2)


@pytest.mark.parametrize('anchor', ['a', 'd'])
def test_a_clock_that_jumps_is_named_while_most_snapshots_are_from_before(anchor):
    links = differences('star', rounds=160)
    late = differences('star', rounds=160, offsets=2.0 * (HALL.id == anchor))
    links.range_difference[links.time > 15] = late.range_difference[links.time > 15]
    [finding] = warnings(links)
    assert (finding.kind, finding.anchors) == ('clock_offset', (anchor,))
    assert size(finding) == pytest.approx(2, abs=0.2)


def test_units_that_a_tag_near_the_middle_cannot_tell_apart_are_all_named():
    links = differences('ring', offsets=np.linspace(-0.3, 0.3, len(HALL)), reach=0.3)
    [finding] = warnings(replace(links, range_difference=100 * links.range_difference))
    assert '(cm), or counts' in finding.cause


def test_a_reference_that_is_listed_in_a_wrong_place_is_named():
    [finding] = warnings(differences('star'), HALL.changed(0, position=[-2, 3, 3]))
    assert (finding.kind, finding.anchors) == ('moved', ('a',))
