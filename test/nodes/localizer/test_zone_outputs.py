"""Zones and storeys on the localizer's topics."""

import json

import pytest
from std_msgs.msg import String
from visualization_msgs.msg import Marker, MarkerArray

from qdsmds_ros import estimates_from_cloud

from sites import open_site

ZONES = """
- {zone: shop, floor: 0, polygon: [[0, 0], [15, 0], [15, 30], [0, 30]]}
- {zone: gallery, floor: 1, polygon: [[15, 0], [30, 0], [30, 30], [15, 30]]}
"""


def test_zones_are_on_targets_in_events_and_in_the_picture(tmp_path):
    (file := tmp_path / 'zones.yaml').write_text(ZONES)
    with open_site(simulated=True) as site:
        probe, tags, site.tags = site.probe, site.tags, {}
        events, pictures = (
            probe.record(String, 'zone_events'),
            probe.record(MarkerArray, 'markers'),
        )
        with site.localizer(zones_file=file, floors='0, 4', timeout=1):
            probe.wait_for(lambda: pictures and probe.node.count_publishers('zone_events'))
            site.tags = tags
            probe.wait_for(lambda: len(events) == 2 and site.clouds and site.clouds[-1].width == 2)
            rows = estimates_from_cloud(site.clouds[-1])
            del site.tags['b']
            probe.wait_for(lambda: len(events) == 3)
    rows = rows[rows.target.argsort()]
    assert (rows.floor.tolist(), rows.zone.tolist()) == ([0, 1], ['shop', 'gallery'])
    assert rows.zone_probability.min() > 0.95
    said = [tuple(json.loads(event.data).values())[1:] for event in events]
    assert sorted(said[:2]) == [
        ('a', 'shop', 'enter', 'found'),
        ('b', 'gallery', 'enter', 'found'),
    ]
    assert said[2] == ('b', 'gallery', 'leave', 'lost')

    drawn = {(each.ns, each.type): each for picture in pictures for each in picture.markers}
    name, outline = drawn['zones_1', Marker.TEXT_VIEW_FACING], drawn['zones_1', Marker.LINE_LIST]
    assert (name.text, name.pose.position.x, len(outline.points)) == ('gallery', 22.5, 8)
    assert outline.points[0].z + outline.pose.position.z == pytest.approx(4)
    assert drawn['zones_0', Marker.TEXT_VIEW_FACING].text == 'shop'
