"""A simulated cart whose odometry drifts, and a localizer that corrects it with map -> odom."""

from launch import Action, LaunchContext, LaunchDescription

from qdsmds_ros.nodes import launching
from qdsmds_ros.simulation.options import SimulatorOptions
from qdsmds_ros.standalone.share import config_path

SCENE = launching.Arguments(SimulatorOptions, 'speed', 'seed', 'duration')


def generate_launch_description() -> LaunchDescription:
    """Run until Ctrl-C, or for `duration` seconds."""
    return launching.description(_actions, *SCENE.declare(), rviz=True)


def _actions(context: LaunchContext) -> list[Action]:
    robot = {
        'anchors_file': str(config_path('anchors.yaml')),
        'bodies_file': str(config_path('bodies.csv')),
        'robot_body': 'cart',
    }
    return [
        launching.node(context, 'simulator', {'cart': True, 'tags': 2, **SCENE.given(context)}),
        launching.node(context, 'localizer', robot),
        launching.rviz(launching.world_frame(context, {})),
    ]
