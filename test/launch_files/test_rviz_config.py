"""The RViz configuration, against what the nodes publish."""

import yaml

from qdsmds_ros.core.base.settings import NodeSettings
from qdsmds_ros.standalone.share import config_path

from harness import NodeProcess, new_namespace, probe_in

MANAGER = yaml.safe_load(config_path('qdsmds.rviz').read_text())['Visualization Manager']
MESSAGE_TYPES = {
    'rviz_default_plugins/MarkerArray': 'visualization_msgs/msg/MarkerArray',
    'rviz_default_plugins/PoseArray': 'geometry_msgs/msg/PoseArray',
}


def test_the_fixed_frame_is_the_default_world_frame():
    assert MANAGER['Global Options']['Fixed Frame'] == NodeSettings().world_frame


def test_every_display_matches_a_publisher_in_its_namespace():
    displays = [display for display in MANAGER['Displays'] if 'Topic' in display]
    assert displays
    namespace = new_namespace()
    with (
        NodeProcess('localizer', namespace, anchors_file=config_path('anchors.yaml')),
        probe_in(namespace) as probe,
    ):
        for display in displays:
            wanted = display['Topic']
            topic = probe.node.resolve_topic_name(wanted['Value'])
            (publisher,) = probe.wait_for(
                lambda topic=topic: probe.node.get_publishers_info_by_topic(topic), what=topic
            )
            assert publisher.topic_type == MESSAGE_TYPES[display['Class']]
            assert publisher.qos_profile.reliability.name == wanted['Reliability Policy'].upper()
            assert publisher.qos_profile.durability.name == wanted['Durability Policy'].upper()
