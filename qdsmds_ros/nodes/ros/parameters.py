"""Options as ROS parameters."""

import difflib
from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.options import Chosen, Option, Value, unknown_parameter


def declare(node: Node, options: type[Chosen], *, read_only: bool = True) -> Chosen:
    """Declare every option as a parameter of `node`, and return their checked values."""
    declared = options.declared()
    for name, option in declared.items():
        # Declared loosely at first, so that a bad value gets our message and not rclpy's.
        default = option.default
        if isinstance(
            default, tuple
        ):  # an empty list has no type, and a dump of it cannot be loaded
            default = list(default) or ''
        node.declare_parameter(name, default, ParameterDescriptor(dynamic_typing=True))
    chosen = options.from_mapping({name: node.get_parameter(name).value for name in declared})
    for name, option in declared.items():
        node.set_descriptor(
            name, _descriptor(option, node.get_parameter(name).type_.value, read_only)
        )
    _warn_of_misspellings(node, declared)
    return chosen


def read_named_file(name: str, path: str, read: Callable[[str], Value]) -> Value:
    """Read the file that the parameter `name` gives, and name that parameter if there is none."""
    if not path:
        raise ConfigurationError(f"parameter '{name}' is ''; give a CSV or YAML file")
    try:
        return read(path)
    except OSError as error:
        raise ConfigurationError(
            f"parameter '{name}' is {path!r}: {error.strerror}; give the path of a readable file"
        ) from None


def _descriptor(option: Option, parameter_type: int, read_only: bool) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        type=parameter_type,
        description=option.description,
        additional_constraints=option.expected,
        read_only=read_only,
        dynamic_typing=True,  # so that `rate: 10` is as good as `rate: 10.0`
    )
    if option.limits and isinstance(option.default, float):
        low, high = map(float, option.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    elif option.limits:
        low, high = map(int, option.limits)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    return descriptor


def _warn_of_misspellings(node: Node, declared: dict[str, Any]) -> None:
    """Warn of near misses only, since a `/**` section may hold other nodes' parameters."""
    for name in node._parameter_overrides:  # rclpy has no public way to list them
        if not node.has_parameter(name) and difflib.get_close_matches(name, declared, cutoff=0.8):
            node.get_logger().warning(unknown_parameter(name, declared))
