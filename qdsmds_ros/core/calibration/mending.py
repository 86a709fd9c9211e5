"""Mistakes of installation, which are too large for a fit to find by small steps."""

from dataclasses import dataclass, replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import run_starts
from qdsmds_ros.core.base.errors import GeometryError
from qdsmds_ros.core.base.geometry import best_turn, direction_from_angles
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.walk import Walk, at_most, spaced
from qdsmds_ros.core.findings.diagnosis import Verdict, diagnose, geographic
from qdsmds_ros.core.findings.faults import Fault, Finding

_SNAPSHOT_ROWS = 600
_VIEW_ROWS = 300  # of each anchor
_IN_THE_FILE = (Fault.SWAPPED, Fault.UPSIDE_DOWN)
_IN_THE_DRIVER = (Fault.CLOCKWISE, Fault.DOWNWARD, Fault.FLIPPED)
_OFFSETS = (Fault.OFFSET, Fault.UNEQUAL_OFFSETS)
_LEFT_TO_THE_FIT = ('turned', 'biased', 'disagreement')
_OF_HEIGHT = ('height', 'flat')


@dataclass(frozen=True)
class Site:
    """A walk and its anchors, with the mistakes found so far put right."""

    walk: Walk
    listed: Anchors  # with the poses exchanged or turned over that have to be
    start: Anchors  # and also with wrong places and range offsets roughly corrected
    findings: tuple[Finding, ...] = ()
    undecided: bool = False  # some anchors are swapped, and the walk cannot tell which

    def examined(self, anchors: Anchors, settings: Settings, *, surveyed: bool) -> 'Site':
        """Test the walk against `anchors`. A mistake that no fit can mend is an error."""
        rows = at_most(self.walk, max(_SNAPSHOT_ROWS, 10 * len(anchors)))
        samples = Samples(*list(vars(rows).values())[:9])
        truth = rows.position[run_starts(rows.slot)].T if surveyed else None
        site = self
        verdicts = [*map(Verdict, geographic(anchors))]
        for verdict in verdicts or diagnose(samples, anchors, settings, truth, rough=True):
            if verdict.finding.kind not in _LEFT_TO_THE_FIT:
                site = site._mended(verdict)
        return site

    @property
    def doubts_height(self) -> bool:
        """Say whether the walk contradicts `height`, with the anchors as they were listed."""
        return any(finding.kind in _OF_HEIGHT for finding in self.findings)

    def check_height(self, fitted: Anchors, settings: Settings) -> None:
        """Raise an error if the walk contradicts `height` with the `fitted` anchors too."""
        if self.doubts_height:
            again = replace(self, findings=()).examined(fitted, settings, surveyed=False)
            if again.doubts_height:
                raise GeometryError(str(again.findings[-1]))

    def _mended(self, verdict: Verdict) -> 'Site':
        site, mistake = replace(self, findings=(*self.findings, verdict.finding)), verdict.mistake
        if mistake and mistake.fault in _OFFSETS:  # the fit has the last word on their sizes
            start = replace(self.start, range_offset=mistake.anchors.range_offset)
            return replace(site if verdict.rivalled else self, start=start)
        if mistake and mistake.fault is Fault.CLOCK_OFFSET:
            offset = self.start.range_offset[mistake.rows[0]] + mistake.step[1]
            return replace(self, start=self.start.changed(mistake.rows[0], range_offset=offset))
        if not mistake and verdict.finding.kind == 'swapped':
            return replace(site, undecided=True)
        if verdict.finding.kind in _OF_HEIGHT:  # ranges that read long look the same
            return self if self.doubts_height else site
        if mistake and mistake.fault in _IN_THE_DRIVER:
            return replace(site, walk=mistake.undone(self.walk))
        if not mistake or mistake.fault not in (*_IN_THE_FILE, Fault.MOVED):
            raise GeometryError(str(verdict.finding))
        rows = list(mistake.rows)
        if mistake.fault is Fault.MOVED:
            return replace(
                site, start=self.start.changed(rows, position=mistake.anchors.position[rows])
            )
        mount, signs = np.array(rows[::-1]), [1, -1, -1] if len(rows) == 1 else 1
        listed, start = (
            each.changed(
                rows, position=each.position[mount], rotation=each.rotation[mount] * signs
            )
            for each in (self.listed, self.start)
        )
        return replace(site, listed=listed, start=start)


def aligned(walk: Walk, anchors: Anchors) -> Anchors:
    """Return the anchors turned towards the walk from wherever they face, to start a fit from."""
    rotation = anchors.rotation.copy()
    for row in np.unique(walk.anchor[~np.isnan(walk.azimuth)]):
        view = walk[
            spaced(((walk.anchor == row) & ~np.isnan(walk.azimuth)).nonzero()[0], _VIEW_ROWS)
        ]
        _, azimuth, elevation = anchors.observe(view.anchor, view.position)
        lone = np.isnan(view.elevation)  # azimuths alone give a turn about the anchor's z axis
        expected = direction_from_angles(azimuth, np.where(lone, 0, elevation))
        seen = direction_from_angles(view.azimuth, np.where(lone, 0, view.elevation))
        rotation[row] = rotation[row] @ best_turn(seen, expected)
    return replace(anchors, rotation=rotation)
