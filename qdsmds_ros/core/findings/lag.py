"""How far the newest pose is behind a moving tag, and what a higher `rate` would gain."""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.linalg import trace
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.faults import Fault, Finding
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tags import Status

_TICKS = 3  # whose samples show how often links report
_MUCH_FASTER = 2.5  # reports in each tick
_LEAST_GAIN = 0.03  # m; anchors are seldom placed more exactly
_MOVING = 3.0  # standard deviations of the velocity, which a tag at rest does not reach


def lag_findings(roster: Roster, ticks: list[Samples], settings: Settings) -> list[Finding]:
    """Return a notice if a tick for each report would gain more than the track's own noise.

    `ticks` holds the samples of each recent tick. On average, a pose is half a report period old
    when it is published, and then stays the newest for half a tick. The figures are those of the
    tag that would gain most.
    """
    if not settings.tracking or len(ticks) < _TICKS:
        return []
    tags, tracks, tick = roster.tags, roster.tracks.best, 1 / settings.rate
    period = _report_periods(Samples.concatenate(ticks[-_TICKS:]), len(tags))
    slots = ((tags.status == Status.LOCATED) & (_MUCH_FASTER * period < tick)).nonzero()[0]
    speed, period = np.linalg.norm(tracks.state[3:, slots], axis=0), period[slots]
    behind, at_best = speed * (period + tick) / 2, speed * period
    moving = speed**2 > _MOVING**2 * trace(tracks.covariance[3:, 3:, slots])
    noise = np.sqrt(trace(tracks.covariance[:3, :3, slots]))
    matters = moving & (behind - at_best > np.maximum(noise, _LEAST_GAIN))
    if not matters.any():
        return []
    worst = np.argmax((behind - at_best) * matters)
    rate = float(f'{1 / period[worst]:.2g}')
    detail = (
        f'at {speed[worst]:.1f} m/s a live pose is about {behind[worst]:.2g} m behind, '
        f'and would be {at_best[worst]:.2g} m behind with rate:={rate:g}'
    )
    return [Fault.LAG.finding(detail, tags=[tags.id[slots[worst]]])]


def _report_periods(samples: Samples, slots: int) -> Floats:
    """Return the time between two reports of a link for each slot, or NaN if none has repeated.

    Each gap counts in proportion to its length, so that a burst does not pass for a high rate.
    """
    keys = samples.link_keys()
    order = np.lexsort((samples.time, keys))
    gaps = np.diff(samples.time[order]) * (np.diff(keys[order]) == 0)
    total, squares = (
        np.bincount(samples.slot[order[1:]], each, slots) for each in (gaps, gaps**2)
    )
    return squares / np.where(total > 0, total, np.nan)
