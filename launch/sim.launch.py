"""The simulator, the localizer and RViz, in the room of arXiv:2504.17890."""

from launch import Action, LaunchContext, LaunchDescription

from qdsmds_ros.core.base.settings import NodeSettings, Settings
from qdsmds_ros.nodes import launching
from qdsmds_ros.simulation.node_parameters import SimulatorOptions
from qdsmds_ros.simulation.scene import SHORT_REACH
from qdsmds_ros.standalone.share import config_path

SCENE = launching.Arguments(
    SimulatorOptions,
    'tags',
    'measures',
    'range_std',
    'epsilon_deg',
    'seed',
    'duration',
    'anchors_file',
    'peers',
    'reach',
)
STAGES = launching.Arguments(Settings, 'method', 'refine', 'tracking')
ZONES = launching.Arguments(NodeSettings, 'zones_file')
# The localizer is told these.
SHARED = {'anchors_file', 'world_frame', 'range_std', 'epsilon_deg', 'peers', 'measures'}


def generate_launch_description() -> LaunchDescription:
    """Run until Ctrl-C, or for `duration` seconds, and then fail if no pose arrived."""
    return launching.description(
        _actions, *SCENE.declare(), *STAGES.declare(), *ZONES.declare(), rviz=True
    )


def _actions(context: LaunchContext) -> list[Action]:
    given = SCENE.given(context)
    values = launching.configured(context, 'simulator') | given
    scene = SimulatorOptions(**{name: values[name] for name in values.keys() & SHARED})
    if scene.peers and 'reach' not in given and not values.get('reach'):
        given['reach'] = SHORT_REACH[scene.measures]
    told = {
        'anchors_file': scene.anchors_file or str(config_path('anchors.yaml')),
        'world_frame': scene.world_frame,
        'peers': scene.peers,
        **scene.noise_settings(),
        **ZONES.given(context),
    }
    if context.launch_configurations['params_file']:  # the user's own noise for the localizer
        own = launching.configured(context, 'localizer')
        for name, argument in (('range_std', 'range_std'), ('angle_std', 'epsilon_deg')):
            if own.get(name) and argument not in given:
                del told[name]
    return [
        launching.node(context, 'simulator', given),
        launching.node(context, 'localizer', told | STAGES.given(context)),
        *launching.rviz(context, told),
    ]
