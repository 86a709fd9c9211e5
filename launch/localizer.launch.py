"""The localizer alone, for real anchors."""

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument

from qdsmds_ros.io.devices.wiring import Wiring
from qdsmds_ros.nodes import launching

WIRING = launching.Arguments(
    Wiring,
    'anchors_file',
    'device',
    'mapping',
    'bodies_file',
    'robot_body',
    'zones_file',
    'world_frame',
    'frame_prefix',
    'publish_tf',
    'pose_rate',
    'autostart',
    'stamps',
)


def generate_launch_description() -> LaunchDescription:
    """Run with the anchors of `anchors_file`, which `params_file` may name instead."""
    return launching.description(
        _actions,
        *WIRING.declare(),
        *launching.SOLVER.declare(),
        DeclareLaunchArgument('use_sim_time', default_value='', description='Follow /clock.'),
        DeclareLaunchArgument(
            'required',
            default_value='true',
            description='End the whole launch if the localizer exits.',
        ),
        rviz=False,
    )


def _actions(context: LaunchContext) -> list[Action]:
    given = WIRING.given(context) | launching.SOLVER.given(context)
    if context.launch_configurations['use_sim_time']:
        given['use_sim_time'] = launching.flag(context, 'use_sim_time')
    return [
        launching.node(context, 'localizer', given, required=launching.flag(context, 'required')),
        *launching.rviz(context, given),
    ]
