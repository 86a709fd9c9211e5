"""A progress bar, and lines that share the terminal with it."""

import contextlib
import sys
import time
from collections.abc import Iterable, Iterator

from qdsmds_ros.core.findings.faults import Finding
from qdsmds_ros.io.text.encodings import Progress
from qdsmds_ros.io.text.shown import shown

_ERASE_LINE = '\r\x1b[K'
_WIDTH = 30
_TERMINAL_PERIOD = 0.25  # seconds before the bar first appears, and between redraws
_LOG_PERIOD = 5.0  # the same where each drawing stays, as a line of a log


def say(line: str) -> None:
    """Print one line on standard error, in place of the bar if there is one."""
    print((_ERASE_LINE if sys.stderr.isatty() else '') + shown(line), file=sys.stderr)


def report(findings: Iterable[Finding]) -> None:
    """Print each finding as a warning, or as a note if it needs no action."""
    for finding in findings:
        say(f'qdsmds: {"warning" if finding.warning else "note"}: {finding}')


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Yield a function that shows the share done. Quick work shows nothing."""
    terminal = sys.stderr.isatty()
    start = drawn = time.monotonic()

    def show(share: float) -> None:
        nonlocal drawn
        now = time.monotonic()
        if share <= 0 or now - drawn < (_TERMINAL_PERIOD if terminal else _LOG_PERIOD):
            return
        drawn = now
        left = (now - start) * (1 - share) / share
        bar = f'{label} [{"#" * round(share * _WIDTH):<{_WIDTH}}] {share:4.0%}, {left:.0f} s left'
        sys.stderr.write(_ERASE_LINE + bar if terminal else bar + '\n')
        sys.stderr.flush()

    try:
        yield show
    finally:
        if terminal:
            sys.stderr.write(_ERASE_LINE)
