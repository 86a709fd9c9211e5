"""The RViz configuration, against what the nodes publish."""

import numpy as np
import pytest
import yaml

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.settings import NodeSettings
from qdsmds_ros.nodes.drawing import view
from qdsmds_ros.nodes.drawing.stage import Stage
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
    (floor_plan,) = (display for display in displays if display['Topic']['Value'] == 'map')
    assert floor_plan['Topic']['Durability Policy'] == 'Transient Local'  # as map_server's is
    displays.remove(floor_plan)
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


def test_the_pose_estimate_tool_publishes_where_a_robots_localizer_listens():
    (tool,) = (tool for tool in MANAGER['Tools'] if tool['Class'].endswith('/SetInitialPose'))
    namespace = new_namespace()
    robot = {'bodies_file': config_path('one_tag_cart.csv'), 'robot_body': 'cart'}
    with (
        NodeProcess('localizer', namespace, anchors_file=config_path('anchors.yaml'), **robot),
        probe_in(namespace) as probe,
    ):
        topic = probe.node.resolve_topic_name(tool['Topic']['Value'])
        (listener,) = probe.wait_for(
            lambda: probe.node.get_subscriptions_info_by_topic(topic), what=topic
        )
    assert listener.topic_type == 'geometry_msgs/msg/PoseWithCovarianceStamped'


@pytest.mark.parametrize(('size', 'origin'), [(3, 0), (200, 500), (20, 5e6)])
def test_the_view_frames_a_site_of_any_size_anywhere(size, origin):
    corners = np.array([[0, 0, 0.2], [1, 0, 0.2], [1, 1, 0.2]]) * size + [origin, origin, 0]
    stage = Stage.of(Anchors.create(list('abc'), corners))
    shown = yaml.safe_load(view.configuration(stage))['Visualization Manager']['Views']['Current']
    focus = list(shown['Focal Point'].values()) + view.is_far(stage) * stage.centre
    assert 1.5 < shown['Distance'] / np.linalg.norm(corners - focus, axis=1).max() < 3.5
    assert abs(shown['Focal Point']['X']) < 2000
    assert stage.low[2] == 0


def test_a_warehouse_takes_no_more_markers_than_a_room():
    pytest.importorskip('rclpy')
    from qdsmds_ros.nodes.drawing.pen import Pen
    from qdsmds_ros.nodes.drawing.site import site_markers

    def drawn(count):
        places = np.random.default_rng(0).uniform(0, 50, (count, 3))
        anchors = Anchors.create([str(number) for number in range(count)], places)
        return site_markers(Pen(Stage.of(anchors), 'map', 0), anchors)

    assert len(drawn(200)) <= len(drawn(4))
    assert [len(marker.points) for marker in drawn(200) if marker.ns == 'anchors'] == [200]
