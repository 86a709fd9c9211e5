"""Trajectories in the TUM format, which evo reads."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.io.text.encodings import FilePath
from qdsmds_ros.io.text.output import atomic_output

_ROW = '%.9f %.6f %.6f %.6f 0 0 0 1'  # a tag has no orientation


def write_trajectories(folder: FilePath, rows: Positions, name: Callable[[str], str]) -> None:
    """Write `<name(target)>.tum` for each target."""
    Path(folder).expanduser().mkdir(parents=True, exist_ok=True)
    targets, index = np.unique(rows.target, return_inverse=True)
    table = np.column_stack([rows.time, rows.position])[np.lexsort([rows.time, index])]
    tracks = np.split(table, np.bincount(index).cumsum()[:-1])
    for target, track in zip(targets, tracks, strict=True):
        with atomic_output(Path(folder, f'{name(target)}.tum')) as stream:
            np.savetxt(stream, track, _ROW)
