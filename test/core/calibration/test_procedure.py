from dataclasses import replace

import numpy as np
import pytest

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.errors import GeometryError
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.fit import changed, difference
from qdsmds_ros.core.calibration.procedure import Verdict, calibrate
from qdsmds_ros.core.calibration.walk import gather
from qdsmds_ros.core.findings.examiner import Examiner

from hall import HALL, differences, path
from scenes import only

SITE = Anchors.create(
    list('ABCDE'),
    [[0, 0, 3], [10, 0, 2.5], [10, 8, 3], [0, 8, 0.5], [5, -1, 0.3]],
    [[0, 0.2, 0.7], [0, 0.2, 2.4], [0, 0.2, -2.4], [0, 0, -0.7], [0, -0.1, 1.6]],
)
PATH = [5, 4, 1.5] + [4, 3, 1] * np.sin(np.linspace(0, 1, 200)[:, None] * [13, 19, 29])
ALL = ('range', 'azimuth', 'elevation')


def record(path=PATH, noise=(0.03, 0.02, 0.02)):
    step, anchor = np.indices((len(path), len(SITE))).reshape(2, -1)
    values = np.array(SITE.observe(anchor, path[step]))
    values += np.random.default_rng(0).normal(size=values.shape) * np.array(noise)[:, None]
    truth = Positions(np.arange(len(path)) / 4, np.full(len(path), 'T', object), path)
    return Measurements.create(step / 4, SITE.id[anchor], 'T', *values), truth


def run(links, anchors, truth, **options):
    walk = gather(links, anchors, Examiner(anchors), truth, Settings())
    return calibrate(walk, anchors, Settings(), surveyed=truth is not None, **options)


def misplaced(turn=0.0, offset=0.0, shift=0.0):
    signs = np.random.default_rng(1).choice([-1, 1], (len(SITE), 8))
    return changed(SITE, signs * np.repeat([turn, shift, offset, 0], [3, 3, 1, 1]))


def errors(anchors):
    """Return the largest turn in degrees, offset and shift that are left."""
    left = abs(difference(anchors, SITE))
    return (
        np.degrees(np.linalg.norm(left[:, :3], axis=1).max()),
        left[:, 6].max(),
        left[:, 3:6].max(),
    )


@pytest.mark.parametrize('surveyed', [True, False])
@pytest.mark.parametrize('quantities', [ALL, ALL[:1], ALL[1:]])
def test_what_the_links_measure_is_recovered_and_the_rest_is_kept(quantities, surveyed):
    links, truth = record()
    old = misplaced(turn=0.2, offset=0.3)
    result = run(only(links, *quantities), old, truth if surveyed else None)
    turn, offset, _ = errors(result.anchors)
    assert turn < 1 if 'azimuth' in quantities else turn == pytest.approx(errors(old)[0])
    assert offset < 0.05 if 'range' in quantities else offset == 0.3
    assert (result.anchors.position == old.position).all()
    assert not result.findings


def test_a_sound_site_keeps_its_poses_and_gets_its_noise_levels_despite_outliers():
    links, truth = record()
    links.range[::21] += 3
    links.azimuth[::21] += 0.6
    new = run(links, SITE, truth).anchors
    assert np.less(errors(new), [0.3, 0.01, 1e-9]).all()
    assert new.range_std == pytest.approx(0.03, rel=0.3)
    assert new.angle_std == pytest.approx(0.02, rel=0.3)


def test_positions_are_fitted_on_request():
    links, truth = record()
    result = run(links, misplaced(turn=0.05, shift=0.3), truth, positions=True)
    assert abs(result.anchors.position - SITE.position).max() < 0.06


def test_three_surveyed_points_will_do():
    points = np.array([[2.0, 2, 1], [8, 3, 2], [4, 7, 0.5]])
    links, _ = record(points.repeat(40, 0))
    links.target = (links.time // 10).astype(int).astype(str).astype(object)
    truth = Positions(np.zeros(3), np.array(list('012'), object), points)
    turn, offset, _ = errors(run(links, misplaced(turn=0.2, offset=0.3), truth).anchors)
    assert turn < 1.5
    assert offset < 0.02


@pytest.mark.parametrize('surveyed', [True, False])
@pytest.mark.parametrize(
    ('kind', 'names'), [('upside_down', 'B'), ('clockwise', 'C'), ('swapped', 'AD')]
)
def test_a_mistake_of_installation_is_named_and_mended(kind, names, surveyed):
    links, truth = record()
    old = misplaced(turn=0.05)
    if kind == 'swapped':
        old = replace(old[np.array([3, 1, 2, 0, 4])], id=SITE.id)
    else:
        rows = links.anchor == names
        links.azimuth[rows] *= -1
        links.elevation[rows] *= -1 if kind == 'upside_down' else 1
    result = run(links, old, truth if surveyed else None)
    assert [(each.kind, sorted(each.anchors)) for each in result.findings] == [(kind, list(names))]
    assert (result.anchors.position == SITE.position).all()
    assert result.residual_sizes()[1][:, 1].max() < 0.03


@pytest.mark.parametrize('positions', [False, True])
def test_an_anchor_in_a_wrong_place_is_named_and_bends_no_other(positions):
    links, _ = record(noise=(0.1, 0.05, 0.05))
    old = SITE.changed(0, position=[2, 0, 3])
    result = run(links, old, None, positions=positions)
    assert [(each.kind, list(each.anchors)) for each in result.findings] == [('moved', ['A'])]
    assert abs(difference(result.anchors, SITE)[1:]).max() < 0.05
    wanted = SITE if positions else old
    assert result.anchors.position[0] == pytest.approx(wanted.position[0], abs=0.15)


def test_a_swap_that_symmetry_hides_is_listed_and_nothing_is_changed():
    square = Anchors.create(list('ABCD'), [[0, 0, 2.5], [8, 0, 2.5], [8, 6, 2.5], [0, 6, 2.5]])
    old = replace(square[np.array([0, 1, 3, 2])], id=square.id)
    result = on_the_floor(square, old)
    assert [(each.kind, len(each.anchors)) for each in result.findings] == [('swapped', 4)]
    assert abs(difference(result.anchors, old)).max() < 1e-9


@pytest.mark.parametrize(('offset', 'scale'), [([0.6, 0.45, 0.7, 0.55], 1.0), (0.2, 1.07)])
def test_a_flat_site_gets_its_delays_and_its_scale_without_truth(offset, scale):
    places = [[0, 0, 2.5], [12, 0, 2.5], [12, 9, 2.5], [0, 9, 2.5]]
    true = Anchors.create(list('ABCD'), places, range_offset=offset, range_scale=scale)
    new = on_the_floor(true, Anchors.create(list('ABCD'), places)).anchors
    assert new.range_offset == pytest.approx(true.range_offset, abs=0.06)
    assert new.range_scale == pytest.approx(scale, abs=0.01)


@pytest.mark.parametrize(
    ('offsets', 'height'),
    [([-0.2, -0.6, -0.15, -0.8], 0.0), ([-0.6, -0.8, -0.15, -0.4], np.nan)],
    ids=['height given', 'height not given'],
)
def test_offsets_that_differ_are_all_found_and_no_anchor_is_blamed(offsets, height):
    old = Anchors.create(list('ABCD'), [[0, 0, 1.3], [12, 0, 1.3], [12, 9, 1.3], [0, 9, 1.3]])
    result = on_the_floor(replace(old, range_offset=np.array(offsets)), old, height)
    assert result.anchors.range_offset == pytest.approx(offsets, abs=0.06)
    assert not result.findings


@pytest.mark.parametrize('height', [-4.0, 100.0])
def test_a_wrong_height_is_not_taken_for_a_delay(height):
    site = Anchors.create(list('ABCD'), [[0, 0, 2.5], [12, 0, 2.5], [11, 9, 2.5], [0, 8, 2.5]])
    with pytest.raises(GeometryError, match="contradict 'height'"):
        on_the_floor(site, site, height)


def on_the_floor(true, old, height=0.0):
    path = (PATH - [5, 4, 0]) * [1.3, 1.3, 0] + true.position.mean(0) * [1, 1, 0]
    step, anchor = np.indices((len(path), len(true))).reshape(2, -1)
    ranges = true.readings(anchor, true.observe(anchor, path[step])[0])
    ranges += np.random.default_rng(0).normal(0, 0.03, len(ranges))
    links, settings = (
        Measurements.create(step / 4, true.id[anchor], 'T', ranges),
        Settings(height=height),
    )
    return calibrate(
        gather(links, old, Examiner(old), None, settings), old, settings, surveyed=False
    )


def test_a_bias_at_one_long_stop_does_not_turn_the_anchors():
    links, truth = record(np.vstack([PATH, np.tile([3.0, 3, 1], (2000, 1))]))
    links.azimuth[links.time >= 50] += 0.06
    assert errors(run(links, SITE, truth).anchors)[0] < 0.5


def test_a_change_that_does_not_carry_over_to_other_places_is_refused():
    points = np.array([[2.0, 2, 1], [8, 3, 2], [4, 7, 0.5], [7, 6, 1]])
    links, truth = record(points.repeat(40, 0))
    links.azimuth += np.array([0.2, -0.1, 0.15, -0.15])[(links.time // 10).astype(int)]
    result = run(links, SITE, truth)
    assert (result.verdicts[:, 0] != Verdict.CHANGED).all()
    assert errors(result.anchors)[0] < 1e-6


def test_without_truth_what_one_anchor_cannot_determine_stays():
    links, _ = record()
    old = misplaced(turn=0.1)
    result = run(links[links.anchor == 'A'], old, None, positions=True)
    assert Verdict.CHANGED not in result.verdicts
    assert result.verdicts[0, 0] == Verdict.UNDETERMINED
    assert abs(difference(result.anchors, old)).max() < 1e-9


def test_without_truth_the_jitter_of_a_still_tag_is_not_taken_for_a_walk():
    links, _ = record(PATH[:1].repeat(100, 0), noise=(0.1, 0.1, 0.1))
    with pytest.raises(GeometryError, match='moves too little'):
        run(links, misplaced(turn=0.1), None)


def test_azimuths_alone_turn_an_anchor_but_do_not_tilt_it():
    links, truth = record()
    old = changed(SITE, np.tile([0, 0, 0.3, 0, 0, 0, 0, 0], (len(SITE), 1)))
    assert errors(run(only(links, 'azimuth'), old, truth).anchors)[0] < 1.5


@pytest.mark.parametrize(
    ('pairing', 'size', 'surveyed'), [('star', 0.6, False), ('ring', 30, False), ('star', 5, True)]
)
def test_offsets_are_found_from_differences_but_for_what_all_share(pairing, size, surveyed):
    offsets = np.random.default_rng(2).uniform(-size, size, len(HALL))
    links = differences(pairing, 120, offsets)
    time = np.unique(links.time)
    truth = Positions(time, np.full(len(time), 'T', object), path(time)) if surveyed else None
    result = run(links, HALL, truth)
    assert np.ptp(result.anchors.range_offset - offsets) < 0.08
    assert (result.anchors.range_scale == 1).all() and not result.findings
    assert result.std[:, 6].max() < 0.05
    if surveyed:
        assert result.anchors.range_std[1:] == pytest.approx(0.03, rel=0.3)


def test_a_sound_site_with_differences_is_kept_and_a_wrong_unit_is_an_error():
    links = differences('random')
    assert not run(links, HALL, None).anchors.range_offset.any()
    with pytest.raises(GeometryError, match='only if they are in centimetres'):
        run(replace(links, range_difference=100 * links.range_difference), HALL, None)


def test_offsets_do_not_make_up_for_a_walk_on_the_wrong_side_of_most_anchors():
    places = [[0, 0, 3], [14, 0, 2.8], [14, 9, 3.1], [0, 9, 2.9], [7, 0, 0.5], [7, 9, 0.6]]
    anchors, late = Anchors.create(range(6), places), np.array([-0.3, 0.8, -0.9, 1.6, 0.1, -1.3])
    way = [7, 4.5, 1.1] + [5, 3.5, 0] * np.sin(np.linspace(0, 1, 60)[:, None] * [13, 19, 0])
    step, anchor = np.indices((len(way), 6)).reshape(2, -1)
    arrival = np.random.default_rng(0).normal(anchors.observe(anchor, way[step])[0], 0.03)
    arrival += late[anchor]
    difference = arrival - arrival[::6].repeat(6)
    links = Measurements.create(step / 4, anchor, 'T', reference='0', range_difference=difference)
    found = run(links[anchor > 0], anchors, None).anchors.range_offset
    assert found - found.mean() == pytest.approx(late, abs=0.1)
