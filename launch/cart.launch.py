"""A simulated cart whose odometry drifts, and a localizer that corrects it with map -> odom."""

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument

from qdsmds_ros.nodes import launching
from qdsmds_ros.simulation.node_parameters import SimulatorOptions
from qdsmds_ros.standalone.share import config_path

SCENE = launching.Arguments(SimulatorOptions, 'aisle', 'measures', 'speed', 'seed', 'duration')
BODIES = {'1': 'one_tag_cart.csv', '2': 'bodies.csv'}


def generate_launch_description() -> LaunchDescription:
    """Run until Ctrl-C, or for `duration` seconds."""
    tags = DeclareLaunchArgument(
        'tags', default_value='2', choices=list(BODIES), description='Tags on the cart.'
    )
    return launching.description(_actions, tags, *SCENE.declare(), rviz=True)


def _actions(context: LaunchContext) -> list[Action]:
    tags = context.launch_configurations['tags']
    robot = {
        'anchors_file': str(config_path('anchors.yaml')),
        'bodies_file': str(config_path(BODIES[tags])),
        'robot_body': 'cart',
    }
    return [
        launching.node(
            context, 'simulator', {'cart': True, 'tags': int(tags), **SCENE.given(context)}
        ),
        launching.node(context, 'localizer', robot),
        *launching.rviz(context, robot),
    ]
