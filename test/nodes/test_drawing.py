"""What a viewer must be able to tell apart in RViz."""

import itertools

import numpy as np
import pytest

pytest.importorskip('rclpy')

from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.findings.residuals import Residuals
from qdsmds_ros.nodes.drawing.pen import Pen
from qdsmds_ros.nodes.drawing.robots import TrackMarkers
from qdsmds_ros.nodes.drawing.site import site_markers
from qdsmds_ros.nodes.drawing.stage import Stage
from qdsmds_ros.nodes.drawing.tags import link_markers, truth_markers

ANCHORS = Anchors.create(list('abcd'), [[0, 0, 2.5], [8, 0, 2.5], [8, 6, 2.5], [0, 6, 2.5]])
PEN = Pen(Stage.of(ANCHORS), 'map', 0)
TAG = np.array([3.0, 2.0, 0.3])


def drawn_ranges(count: int, distrusted: int, reason: str = 'rejected') -> list[Marker]:
    """Draw `count` ranges to `TAG`, of which the first few are distrusted."""
    rows = np.arange(count)
    flags = {name: np.zeros(count, bool) for name in ('rejected', 'obstructed', 'stale')}
    links = Residuals(
        time=np.zeros(count),
        anchor=rows % len(ANCHORS),
        reference=np.full(count, -1),
        measured=np.tile([True, False, False], (count, 1)),
        value=np.zeros((count, 3)),
        end=np.tile(TAG, (count, 1)),
        **flags | {reason: rows < distrusted},
    )
    return link_markers(PEN, ANCHORS, links)


def legend() -> dict[str, Marker]:
    markers = [
        *site_markers(PEN, ANCHORS),
        *truth_markers(PEN, Positions(np.zeros(1), np.array(['1']), TAG[None]), None),
        *TrackMarkers().draw(PEN, np.eye(4), np.eye(4)),
    ]
    return {marker.text: marker for marker in markers if marker.ns == 'legend'}


def rgb(colour: ColorRGBA) -> np.ndarray:
    return np.array([colour.r, colour.g, colour.b])


def test_the_links_of_one_tag_stand_out_from_the_room():
    rays, _ = drawn_ranges(4, 0)
    room = [marker for marker in site_markers(PEN, ANCHORS) if marker.type == Marker.LINE_LIST]
    assert len(rays.points) == 2 * 4
    assert rays.color.a * rays.scale.x > max(line.color.a * line.scale.x for line in room)


@pytest.mark.parametrize('reason', ['rejected', 'obstructed', 'stale'])
def test_a_distrusted_link_is_twice_as_wide_and_has_its_colour_in_the_legend(reason):
    rays, distrusted = drawn_ranges(4, 1, reason)
    assert (len(rays.points), len(distrusted.points)) == (2 * 3, 2 * 1)
    assert distrusted.scale.x >= 2 * rays.scale.x
    np.testing.assert_array_equal(rgb(distrusted.color), rgb(legend()['distrusted link'].color))


def test_the_links_of_a_fleet_fade_but_the_distrusted_stay_the_stronger():
    rays, distrusted = drawn_ranges(5000, 500)
    assert rays.color.a < distrusted.color.a < 0.25


def test_no_two_captions_share_a_place_or_look_alike():
    captions = legend().values()
    assert sorted(caption.id for caption in captions) == [0, 1, 2, 3, 4]
    for one, other in itertools.combinations(captions, 2):
        assert np.linalg.norm(rgb(one.color) - rgb(other.color)) > 0.45, (one.text, other.text)
