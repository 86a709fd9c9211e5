"""A recording through the player and the localizer, on the recording's own clock."""

from launch import Action, LaunchContext, LaunchDescription

from qdsmds_ros.core.base.settings import NodeSettings
from qdsmds_ros.io.sources.bag_files import is_bag
from qdsmds_ros.nodes import launching
from qdsmds_ros.nodes.player import PlayerOptions

PLAYER = launching.Arguments(
    PlayerOptions, 'measurements_file', 'mapping', 'truth_file', 'speed', 'loop'
)
WIRING = launching.Arguments(NodeSettings, 'anchors_file', 'zones_file', 'world_frame')


def generate_launch_description() -> LaunchDescription:
    """Run until the recording ends, or with `loop` until Ctrl-C."""
    return launching.description(
        _actions, *PLAYER.declare(), *WIRING.declare(), *launching.SOLVER.declare(), rviz=True
    )


def _actions(context: LaunchContext) -> list[Action]:
    given = WIRING.given(context) | launching.SOLVER.given(context)
    frame = launching.world_frame(context, given)
    shared = {'use_sim_time': True, 'world_frame': frame}
    played = PLAYER.given(context)
    filed = launching.configured(context, 'localizer') | given
    # As in `qdsmds locate`, the localizer's own mapping is the default for a bag.
    mapping = filed.get('mapping', '') if is_bag(played.get('measurements_file', '-')) else ''
    played = {'anchors_file': filed.get('anchors_file', ''), 'mapping': mapping} | played
    return [
        launching.node(context, 'player', played | shared),
        launching.node(context, 'localizer', given | shared | {'mapping': '', 'device': ''}),
        *launching.rviz(context, given | shared),
    ]
