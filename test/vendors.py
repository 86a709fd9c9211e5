"""Message types with the fields of vendors' drivers, in few types so that it builds quickly."""

import hashlib
import importlib
import json
import math
import os
import sys
import tempfile
from pathlib import Path

PACKAGE = 'vendor_msgs'
SENSOR_UWB = (
    'uint64 timestamp\nuint16 mac\nuint16 mac_dest\nfloat32 distance\n'
    'float32 aoa_azimuth_dev\nfloat32 aoa_elevation_dev\n'
)
MESSAGES = {
    'ObservationRangeBearing': 'std_msgs/Header header\nDetection[] sensed_data\n',
    # All Nooploop frames with PX4's SensorUwb, and all three kinds of detection.
    'Frame': 'uint32 uid\nuint8 id\nDetection[] nodes\nfloat32[8] dis_arr\n' + SENSOR_UWB,
    'Detection': 'int32 id\nuint32 uid\nfloat64 range\nfloat64 yaw\nfloat64 pitch\nfloat32 dis\n'
    'float32 angle\nfloat32 aoa_angle_horizontal\nfloat32 aoa_angle_vertical\n',
}


def vendor_environment():
    """Build the package unless it is cached, and return the variables that find it."""
    from qdsmds_ros.standalone.message_packages import generate_package, prefix_environment

    key = hashlib.sha256(repr((MESSAGES, sys.prefix)).encode()).hexdigest()[:12]
    prefix = Path(tempfile.gettempdir(), f'qdsmds-test-{os.getuid()}-messages-{key}')
    generate_package(PACKAGE, MESSAGES, prefix)
    return prefix_environment(prefix)


# Tag 7 as anchor 1 sees it. For each preset: a type, a topic, and the fields of a message.
RANGE, AZIMUTH, ELEVATION = 4.0, 30.0, -20.0
_YAW, _PITCH = math.radians(AZIMUTH), -math.radians(ELEVATION)
POINT = {
    'x': RANGE * math.cos(_PITCH) * math.cos(_YAW),
    'y': RANGE * math.cos(_PITCH) * math.sin(_YAW),
    'z': -RANGE * math.sin(_PITCH),
}
_UWB = {'distance': RANGE, 'aoa_azimuth_dev': AZIMUTH, 'aoa_elevation_dev': ELEVATION}
_BEARING = {'range': RANGE, 'yaw': _YAW, 'pitch': _PITCH}
_IOT = {'dis': RANGE, 'aoa_angle_horizontal': AZIMUTH, 'aoa_angle_vertical': ELEVATION}
CASES = {
    'px4_uwb': (
        'vendor_msgs/msg/Frame',
        'fmu/out/sensor_uwb',
        {'timestamp': 5, 'mac': 1, 'mac_dest': 7, **_UWB},
    ),
    'mrpt_range_bearing': (
        'vendor_msgs/msg/ObservationRangeBearing',
        'anchor_1/range_bearing',
        {'sensed_data': [{'id': -1, **_BEARING}, {'id': 7, **_BEARING}]},
    ),
    'nooploop_iot': (
        'vendor_msgs/msg/Frame',
        'nlink_iot_frame0',
        {'uid': 1, 'nodes': [{'uid': 7, **_IOT}]},
    ),
    'nooploop_aoa': (
        'vendor_msgs/msg/Frame',
        'nlink_linktrack_aoa_nodeframe0',
        {'id': 1, 'nodes': [{'id': 7, 'dis': RANGE, 'angle': AZIMUTH}]},
    ),
    'nooploop_tag': (
        'vendor_msgs/msg/Frame',
        'nlink_linktrack_tagframe0',
        {'id': 7, 'dis_arr': (0.0, RANGE, *[0.0] * 6)},
    ),
    'point': ('geometry_msgs/msg/PointStamped', 'anchor_1/target_7/point', {'point': POINT}),
    'range': ('sensor_msgs/msg/Range', 'anchor_1/target_7/range', {'range': RANGE}),
}


def drive(namespace, folder):
    """Send each case over DDS to the localizer's input, and print what reaches the pipeline.

    It runs in a process of its own, which finds the generated libraries.
    """
    from geometry_msgs.msg import Point

    from qdsmds_ros.core.base.anchors import Anchors
    from qdsmds_ros.core.base.settings import NodeSettings
    from qdsmds_ros.core.pipeline.pipeline import Pipeline
    from qdsmds_ros.nodes.localizer.inputs import Inputs
    from qdsmds_ros.nodes.ros.topics import Topics

    from harness import probe_in

    class Tapped(Pipeline):
        def add(self, rows):
            self.rows = rows

    def part(value):
        if isinstance(value, list):
            return [importlib.import_module(f'{PACKAGE}.msg').Detection(**item) for item in value]
        return Point(**value) if isinstance(value, dict) else value

    def send(probe, preset, kind, topic, fields):
        path = Path(folder, f'{preset}.yaml')
        path.write_text(f'preset: {preset}\ntype: {kind}\n')
        pipeline = Tapped(Anchors.create(['1', '2'], [[0, 0, 0], [9, 0, 0]]))
        topics = Topics(probe.node)
        inputs = Inputs(probe.node, topics, pipeline, NodeSettings(mapping=str(path)))
        module, name = kind.replace('/', '.').rsplit('.', 1)
        values = {key: part(value) for key, value in fields.items()}
        message = getattr(importlib.import_module(module), name)(**values)
        publisher = probe.publisher(type(message), topic)
        if hasattr(message, 'header'):
            message.header.stamp = probe.node.get_clock().now().to_msg()
        probe.wait_for(
            lambda: publisher.publish(message) or inputs.collect() or hasattr(pipeline, 'rows')
        )
        topics.destroy()
        return {name: column.tolist() for name, column in vars(pipeline.rows).items()}

    with probe_in(namespace) as probe:
        print(json.dumps({preset: send(probe, preset, *case) for preset, case in CASES.items()}))
