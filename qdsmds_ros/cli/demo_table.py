"""The demo's table of tags and errors."""

import shutil
from collections import deque

import numpy as np

from qdsmds_ros.cli.screen import Screen
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.simulation.scene import Scene

_HISTORY = 120  # messages kept for the picture
_HEADER = '  tag     x (m)    y (m)    z (m)   error (m)   RMS (m)    poses'
_OTHER_LINES = 6  # of the terminal, beside the tags


class Scoreboard:
    """Each tag's latest estimate and its errors so far. Times count from the scene's start."""

    def __init__(self, scene: Scene) -> None:
        """Start with no tag located."""
        self.scene = scene
        self.history: deque[Positions] = deque(maxlen=_HISTORY)
        self.poses = np.zeros(len(scene.tags), int)
        self.position = np.full((len(scene.tags), 3), np.nan)
        self._error = np.full(len(scene.tags), np.nan)
        self._squares = np.zeros(len(scene.tags))

    def add(self, estimates: Positions) -> None:
        """Score one message's estimates, ignoring tags that are not in the scene."""
        errors = self.scene.errors(estimates)
        known = np.isfinite(errors)
        rows = self.scene.rows(estimates.target)[known]
        self.poses[rows] += 1
        self.position[rows] = estimates.position[known]
        self._error[rows] = errors[known]
        self._squares[rows] += errors[known] ** 2
        self.history.append(estimates[known])

    def summary(self) -> str:
        """Say in one line how many tags were located, and how well."""
        total = self.poses.sum()
        if not total:
            return 'no pose has arrived'
        return (
            f'{np.count_nonzero(self.poses)} of {len(self.poses)} tags located, {total} poses, '
            f'RMS error {np.sqrt(self._squares.sum() / total):.2f} m'
        )

    def table(self, most_tags: int) -> list[str]:
        """Return a header, a line for each of the first tags, and the summary."""
        lines = [_HEADER, *map(self._line, range(min(most_tags, len(self.poses))))]
        if len(self.poses) > most_tags:
            lines.append(f'  ... and {len(self.poses) - most_tags} more')
        return [*lines, '', self.summary()]

    def _line(self, row: int) -> str:
        tag, poses = self.scene.tags[row], self.poses[row]
        if not poses:
            return f'{tag:>5}   not located'
        x, y, z = self.position[row]
        rms = np.sqrt(self._squares[row] / poses)
        return f'{tag:>5} {x:9.2f}{y:9.2f}{z:9.2f}{self._error[row]:12.2f}{rms:10.2f}{poses:9}'


class Display:
    """Redraws the table in a terminal. A pipe gets a line now and then, and the last table."""

    def __init__(self, board: Scoreboard) -> None:
        """Find out where the output goes."""
        self._board, self._screen = board, Screen()
        self.period = self._screen.period

    def refresh(self) -> None:
        """Show the present state."""
        if self._screen.live:
            self._screen.show(self._table())
        else:
            print(self._board.summary(), flush=True)

    def finish(self) -> None:
        """Leave the table standing."""
        self._screen.leave(self._table())

    def _table(self) -> list[str]:
        return self._board.table(max(shutil.get_terminal_size().lines - _OTHER_LINES, 1))
