"""Locate tags from the ranges, range differences and angles that anchors report.

The names below are the public API, which docs/library.md describes. The modules under this
package are not: they may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qdsmds_ros.core.base.anchors import Anchors
    from qdsmds_ros.core.base.errors import (
        ConfigurationError,
        GeometryError,
        InputError,
        QdsmdsError,
    )
    from qdsmds_ros.core.base.estimates import Estimates
    from qdsmds_ros.core.base.measurements import Measurements
    from qdsmds_ros.core.base.settings import Settings
    from qdsmds_ros.core.findings.faults import Finding
    from qdsmds_ros.core.mds.network import edge_pairs
    from qdsmds_ros.core.mds.scenarios import qdsmds_scenario_1, qdsmds_scenario_2, smds
    from qdsmds_ros.core.pipeline.pipeline import Pipeline
    from qdsmds_ros.core.pipeline.single_fixes import locate_targets
    from qdsmds_ros.core.zones.presence import ZoneEvents
    from qdsmds_ros.core.zones.zones import Zone
    from qdsmds_ros.io.anchors import read_anchors
    from qdsmds_ros.io.bodies import read_bodies
    from qdsmds_ros.io.sources.clouds import estimates_from_cloud
    from qdsmds_ros.io.zones import read_zones
    from qdsmds_ros.nodes.ros.clouds import measurement_cloud as measurement_cloud

# All but `measurement_cloud`, so that `import *` works without ROS.
__all__ = [
    'Anchors',
    'ConfigurationError',
    'Estimates',
    'Finding',
    'GeometryError',
    'InputError',
    'Measurements',
    'Pipeline',
    'QdsmdsError',
    'Settings',
    'Zone',
    'ZoneEvents',
    'edge_pairs',
    'estimates_from_cloud',
    'locate_targets',
    'qdsmds_scenario_1',
    'qdsmds_scenario_2',
    'read_anchors',
    'read_bodies',
    'read_zones',
    'smds',
]

_NAMES = {
    'core.base.anchors': ['Anchors'],
    'core.base.errors': ['ConfigurationError', 'GeometryError', 'InputError', 'QdsmdsError'],
    'core.base.estimates': ['Estimates'],
    'core.findings.faults': ['Finding'],
    'core.mds.network': ['edge_pairs'],
    'core.mds.scenarios': ['qdsmds_scenario_1', 'qdsmds_scenario_2', 'smds'],
    'core.base.measurements': ['Measurements'],
    'core.pipeline.pipeline': ['Pipeline'],
    'core.pipeline.single_fixes': ['locate_targets'],
    'core.base.settings': ['Settings'],
    'core.zones.presence': ['ZoneEvents'],
    'core.zones.zones': ['Zone'],
    'io.anchors': ['read_anchors'],
    'io.bodies': ['read_bodies'],
    'io.sources.clouds': ['estimates_from_cloud'],
    'io.zones': ['read_zones'],
    'nodes.ros.clouds': ['measurement_cloud'],
}


def __dir__() -> list[str]:
    """List the public names, so that they complete in a notebook before they are imported."""
    return sorted([*__all__, *[name for name in globals() if name.startswith('__')]])


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used, so that numpy and ROS load only if needed."""
    for module, names in _NAMES.items():
        if name in names:
            return getattr(import_module(f'{__name__}.{module}'), name)
    raise AttributeError(f'module {__name__!r} has no attribute {name!r}')
