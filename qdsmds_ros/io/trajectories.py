"""Trajectories in the TUM format, which evo reads."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.io.text.encodings import FilePath
from qdsmds_ros.io.text.output import atomic_output

_ROW = '%.9f %.6f %.6f %.6f %.9g %.9g %.9g %.9g'


@dataclass(eq=False)
class Trajectories(Positions):
    """What the format keeps of estimates."""

    rpy: Floats

    @classmethod
    def of(cls, rows: Estimates) -> 'Trajectories':
        """Keep estimates. A tag has no orientation, and gets the world's."""
        return cls(rows.time, rows.target, rows.position, np.nan_to_num(rows.rpy))


def write_trajectories(folder: FilePath, rows: Trajectories, name: Callable[[str], str]) -> None:
    """Write `<name(target)>.tum` for each target."""
    Path(folder).expanduser().mkdir(parents=True, exist_ok=True)
    targets, index = np.unique(rows.target, return_inverse=True)
    from scipy.spatial.transform import Rotation  # it takes half a second to load

    turns = Rotation.from_euler('xyz', rows.rpy).as_quat()
    table = np.column_stack([rows.time, rows.position, turns])[np.lexsort([rows.time, index])]
    tracks = np.split(table, np.bincount(index).cumsum()[:-1])
    for target, track in zip(targets, tracks, strict=True):
        with atomic_output(Path(folder, f'{name(target)}.tum')) as stream:
            np.savetxt(stream, track, _ROW)
