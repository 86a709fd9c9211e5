"""Locate tags from the range, azimuth and elevation that anchors report.

The names below are the public API, which docs/library.md describes. The modules under this
package are not: they may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qdsmds_ros.core.errors import ConfigurationError, GeometryError, InputError, QdsmdsError
    from qdsmds_ros.core.mds.network import edge_pairs
    from qdsmds_ros.core.mds.scenarios import qdsmds_scenario_1, qdsmds_scenario_2, smds

__all__ = [
    'ConfigurationError',
    'GeometryError',
    'InputError',
    'QdsmdsError',
    'edge_pairs',
    'qdsmds_scenario_1',
    'qdsmds_scenario_2',
    'smds',
]

_HOMES = ('core.errors', 'core.mds.network', 'core.mds.scenarios')


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used, so that numpy and ROS load only if needed."""
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f'{__name__}.{home}'), name):
            return getattr(module, name)
    raise AttributeError(f'module {__name__!r} has no attribute {name!r}')
