"""What the launch files share: their arguments, our nodes as actions, and RViz."""

import atexit
import contextlib
import os
import re
import shutil
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, LogInfo, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.events.process import ProcessExited
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from qdsmds_ros.core.base.errors import ConfigurationError, InputError
from qdsmds_ros.core.base.options import Option, Options
from qdsmds_ros.core.base.settings import NodeSettings, Settings
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.parameters import OtherNodesError, read_parameters
from qdsmds_ros.io.zones import read_zones
from qdsmds_ros.nodes.drawing import view
from qdsmds_ros.nodes.drawing.stage import Stage
from qdsmds_ros.standalone.share import config_path

# Launch hands parameters over as YAML. This has it quote the text that ROS alone would take for
# a number or a boolean, such as the ids 08, 1e3 and n.
_AMBIGUOUS = re.compile(r'[-+.\d]|(y|n|nan|inf|infinity)$', re.IGNORECASE)
yaml.Dumper.add_implicit_resolver('!ambiguous', _AMBIGUOUS, None)


class Arguments:
    """Launch arguments that stand for a node's parameters. One left unset overrides nothing."""

    def __init__(self, options: type[Options], *names: str) -> None:
        """Take the type, the limits and the description of each name from `options`."""
        self._options = {name: options.declared()[name] for name in names}

    def declare(self) -> list[Action]:
        """Return the declarations."""
        return [
            DeclareLaunchArgument(name, default_value='', description=item.description)
            for name, item in self._options.items()
        ]

    def given(self, context: LaunchContext) -> dict[str, Any]:
        """Return the checked value of each argument that is set."""
        return {
            name: item.checked(name, _parse(name, text, item))
            for name, item in self._options.items()
            if (text := context.launch_configurations[name])
        }


SOLVER = Arguments(
    Settings,
    'range_std',
    'angle_std',
    'rate',
    'window',
    'bounds',
    'height',
    'floors',
    'peers',
    'method',
    'refine',
    'tracking',
)


def description(
    actions: Callable[[LaunchContext], list[Action]], *declarations: Action, rviz: bool
) -> LaunchDescription:
    """Declare the arguments, a file's own and the common ones, and then run `actions`.

    All of it is in a scope of its own, so that its defaults reach no file included after it.
    """
    common = {
        'params_file': ('', 'ROS parameter file, in place of those in config/. Arguments win.'),
        'namespace': ('', 'Namespace of the nodes and their topics.'),
        'rviz': (str(rviz).lower(), 'Start RViz, if it is installed and there is a display.'),
    }
    shared = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in common.items()
    ]
    return LaunchDescription(
        [GroupAction([*declarations, *shared, OpaqueFunction(function=actions)])]
    )


def flag(context: LaunchContext, name: str) -> bool:
    """Return the value of an argument that is true or false."""
    return IfCondition(LaunchConfiguration(name)).evaluate(context)


def configured(context: LaunchContext, name: str) -> dict[str, Any]:
    """Return what the parameter file holds for a node. The node reports a fault in the file."""
    with contextlib.suppress(InputError):
        return read_parameters(_parameter_file(context, name), name)
    return {}


def world_frame(context: LaunchContext, given: Mapping[str, Any]) -> str:
    """Return the frame that the localizer will publish in."""
    values = {**configured(context, 'localizer'), **given}
    return str(values.get('world_frame', NodeSettings.world_frame))


def node(
    context: LaunchContext, name: str, overrides: Mapping[str, Any], *, required: bool = True
) -> Action:
    """Start `<name>_node`. The launch ends with a `required` node, and fails if it does."""
    values = {key: _parameter(value) for key, value in overrides.items()}
    file, asked = _parameter_file(context, name), context.launch_configurations['params_file']
    if asked and file != _existing_file('params_file', asked):
        get_logger('launch.user').info(f'{asked} has no section for the {name}; using defaults')
    return Node(
        package='qdsmds_ros',
        executable=f'{name}_node',
        name=name,  # without it, the file's section for this node would beat the overrides
        namespace=_namespace(context),
        parameters=[file, values],
        output='screen',
        on_exit=_end_launch if required else None,
    )


def rviz(context: LaunchContext, given: Mapping[str, Any]) -> list[Action]:
    """Start RViz on the site of a localizer with the `given` parameters, or say why not."""
    if not flag(context, 'rviz'):
        return []
    try:
        get_package_prefix('rviz2')
    except PackageNotFoundError:
        return [LogInfo(msg='RViz (rviz2) is not installed; going on without it')]
    if sys.platform == 'linux' and not (os.getenv('DISPLAY') or os.getenv('WAYLAND_DISPLAY')):
        return [LogInfo(msg='There is no display; going on without RViz')]
    values, frame = {**configured(context, 'localizer'), **given}, world_frame(context, given)
    stage, actions = _stage(values), []
    if view.is_far(stage):
        parent, frame = frame, f'{frame}_view'
        x, y, z = map(str, stage.centre)
        place = ['--x', x, '--y', y, '--z', z, '--frame-id', parent, '--child-frame-id', frame]
        actions.append(
            Node(package='tf2_ros', executable='static_transform_publisher', arguments=place)
        )
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    (file := Path(folder, 'qdsmds.rviz')).write_text(view.configuration(stage), encoding='utf-8')
    viewer = Node(
        package='rviz2',
        executable='rviz2',
        namespace=_namespace(context),
        arguments=['-d', str(file), '-f', frame],
        parameters=[{'use_sim_time': values.get('use_sim_time', False)}],
    )
    return [*actions, viewer]


def _namespace(context: LaunchContext) -> str:
    """Return the argument `namespace`, unless it was also pushed, as Nav2's bringup does."""
    asked: str = context.launch_configurations['namespace']
    pushed = context.launch_configurations.get('ros_namespace', '')
    return '' if f'/{asked.rstrip("/")}/' in f'{pushed}/' else asked


def _parameter(value: Any) -> ParameterValue | list[float]:
    """Wrap a value so that launch keeps its type, and does not guess one from its text."""
    if isinstance(value, tuple):
        return list(value)
    return ParameterValue(value, value_type=type(value))


def _stage(values: Mapping[str, Any]) -> Stage:
    """Return the stage that the localizer will draw on. It reports any fault in these values."""
    with contextlib.suppress(ValueError, TypeError, OSError), warnings.catch_warnings(record=True):
        anchors = read_anchors(values.get('anchors_file', ''), placed=False)
        zones = read_zones(file) if (file := values.get('zones_file')) else []
        settings = Settings().updated(values)
        return Stage.of(anchors, settings.bounds, settings.floors, zones)
    return Stage.around(())


def _parse(name: str, text: str, option: Option) -> Any:
    if name.endswith('_file'):
        return str(_existing_file(name, text))
    if isinstance(option.default, bool):
        return {'true': True, '1': True, 'false': False, '0': False}.get(text.lower(), text)
    return text


def _existing_file(name: str, text: str) -> Path:
    path = Path(text).expanduser().absolute()  # the shell leaves a ~ after := as it is
    if not path.is_file() and not (name == 'measurements_file' and path.is_dir()):  # or a bag
        raise ConfigurationError(f"argument '{name}' is '{text}', but {path} is not a file")
    return path


def _parameter_file(context: LaunchContext, name: str) -> Path:
    """Return the user's file, unless it is all for other nodes, as one that Nav2 left behind."""
    if text := context.launch_configurations['params_file']:
        path = _existing_file('params_file', text)
        try:
            read_parameters(path, name)
        except OtherNodesError:
            pass
        except InputError:
            return path  # the node reports it
        else:
            return path
    return config_path('simulator.yaml' if name == 'simulator' else 'localizer.yaml')


def _end_launch(event: ProcessExited, context: LaunchContext) -> Action | None:
    if context.is_shutdown:
        return None
    if event.returncode not in (0, -signal.SIGINT):
        # An exception is the only way to make `ros2 launch` exit non-zero.
        raise RuntimeError(f'{event.process_name} failed with status {event.returncode}')
    return Shutdown(reason=f'{event.process_name} has ended')
