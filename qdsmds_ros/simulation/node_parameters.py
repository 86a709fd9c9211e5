"""The parameters of `simulator_node`, which `qdsmds simulate` takes too."""

from dataclasses import dataclass

from qdsmds_ros.core.base.options import option
from qdsmds_ros.simulation.scene import SceneOptions


@dataclass(frozen=True)
class SimulatorOptions(SceneOptions):
    """A scene, where its anchors come from, and how long it lasts."""

    anchors_file: str = option('', "YAML or CSV file of anchors; empty for the paper's.")
    world_frame: str = option('map', 'Frame of the ground truth.')
    duration: float = option(0.0, 'Stop after this long (s); 0 runs for ever.', (0, 1e9))
