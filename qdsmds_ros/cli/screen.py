"""A table that is drawn again and again in one place of the terminal."""

import shutil
import sys
from collections.abc import Sequence


class Screen:
    """Draws on standard output. Where that is no terminal, each table follows the last."""

    def __init__(self) -> None:
        """Find out where the output goes."""
        self.live = sys.stdout.isatty()
        self.period = 0.2 if self.live else 2.0  # s between drawings

    def show(self, lines: Sequence[str]) -> None:
        """Draw a table that the next will replace."""
        self.leave(lines)
        if self.live:  # the cursor waits at the top, so that a warning ends up above the table
            print(f'\x1b[{len(lines)}A', end='', flush=True)

    def leave(self, lines: Sequence[str]) -> None:
        """Draw a table that stays."""
        if self.live:
            width = shutil.get_terminal_size().columns
            text = ''.join(f'\r{line[: width - 1]}\x1b[K\n' for line in lines) + '\x1b[J'
        else:
            text = '\n' + '\n'.join(lines) + '\n'
        print(text, end='', flush=True)
