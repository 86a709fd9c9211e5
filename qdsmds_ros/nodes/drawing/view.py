"""An RViz configuration whose view frames a stage."""

import numpy as np
import yaml

from qdsmds_ros.nodes.drawing.stage import VIEW_YAW, Stage
from qdsmds_ros.standalone.share import config_path

_DISTANCE = 127.0  # units, at which the stage fills the window
_TALL = 25.0  # units; the view backs off from a higher stage, to keep its legend in sight
_FAR = 2000.0  # m; RViz's floats resolve a quarter of a millimetre here, and worse beyond


def is_far(stage: Stage) -> bool:
    """Say whether RViz needs a fixed frame of its own at the stage's centre."""
    return bool(abs(stage.centre).max() > _FAR)


def configuration(stage: Stage) -> str:
    """Return the shipped configuration, looking at `stage`."""
    settings = yaml.safe_load(config_path('qdsmds.rviz').read_text(encoding='utf-8'))
    focus = stage.centre * (not is_far(stage)) - np.array([0, 0, 5 * stage.unit])
    excess = max(float(stage.high[2] - stage.low[2]) - _TALL * stage.unit, 0.0)
    settings['Visualization Manager']['Views']['Current'] |= {
        'Distance': _DISTANCE * stage.unit + excess / 2,
        'Focal Point': dict(zip('XYZ', focus.tolist(), strict=True)),
        'Near Clip Distance': stage.unit / 10,
        'Yaw': VIEW_YAW,
    }
    return yaml.safe_dump(settings, sort_keys=False)
