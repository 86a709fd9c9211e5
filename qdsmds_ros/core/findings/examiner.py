"""One set of findings for a running pipeline, with causes before their symptoms."""

from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.diagnosis import diagnose, either, geographic, suspected
from qdsmds_ros.core.findings.drift import Drift, Observation
from qdsmds_ros.core.findings.evidence import SNAPSHOTS, Evidence
from qdsmds_ros.core.findings.faults import Fault, Finding, listed, with_measuring_tags
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.core.findings.mistakes import Mistake
from qdsmds_ros.core.findings.silence import silent_anchors
from qdsmds_ros.core.models.loss import HALF, REJECTED
from qdsmds_ros.core.models.storeys import on_one_storey
from qdsmds_ros.core.tracking.review import Doubts
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tick import State, Tick

_EVIDENT = 36.0  # the chi-square of an angle that must have been mirrored: six deviations
_FAILURES = 5  # ticks in a row without a position, which a gap in coverage may cause

# What a cause brings with it. The mends of these would mislead.
_OF_DISAGREEMENT = {'biased', 'rejected', 'offset', 'scale'}
_OF_A_MISTAKE = {
    *_OF_DISAGREEMENT,
    *('underdetermined', 'ambiguous', 'assumed', 'silent', 'behind'),
    *('clock_offset', 'long_difference'),
}
_SYMPTOMS = {
    'disagreement': _OF_DISAGREEMENT,
    'range_unit': {*_OF_A_MISTAKE, 'long_range', 'early'},
    'degrees': {*_OF_A_MISTAKE, 'angle'},
}
_OF_INPUT = {
    'scale': {'offset'},  # for which a scale passes at first
    'clipped': {'stale', 'underdetermined'},
    'early': {*_OF_DISAGREEMENT, 'disagreement', 'range'},
}


class Examiner:
    """Gathers evidence cheaply on every tick, and weighs it only when asked."""

    def __init__(self, anchors: Anchors, health: Health | None = None) -> None:
        """Start with nothing against the anchors."""
        self._anchors = anchors
        self.health, self._drift = health or Health(anchors.id), Drift(anchors.id)
        self.restart()

    def restart(self) -> None:
        """Forget the evidence, since time or the settings have changed. Counts stay."""
        self.evidence = Evidence()
        self.stale: list[Samples] = []  # the values that the last tick left out, for pictures
        self._mistakes: list[Finding] = []
        self._suspects: Callable[[], list[Mistake]] = list  # worked out only when they matter
        self._weighed = -1  # the snapshots that had been taken when those were found

    def observe(self, tick: Tick) -> None:
        """Take note of how the rays of a tick fit their tracks."""
        fit, arrived, long = tick.fit, tick.window.arrived, tick.state.link_errors.long
        if tick.window.through is not None:  # a floor is at fault for those, and not their anchor
            arrived = arrived * ~tick.window.through
        self._drift.observe(Observation(fit, arrived > 0, long.excess.copy(), long.known_excess()))
        if fit.unfolded is not None:
            rays = fit.links.rays
            turn2 = np.square(fit.sight.seen - rays.direction).sum(0)
            evident = (turn2 * rays.weight[1] > _EVIDENT) & (fit.robust > HALF) & (arrived > 0)
            self.health.count(Fault.BEHIND, rays.anchor, evident)
        self.health.reject(fit.links.rays.anchor.repeat(arrived * (fit.robust < REJECTED)))

    def report(self, state: State, doubts: Doubts, news: Bools) -> None:
        """Count what a tick has found: doubts, `news` of a delay or a scale, and failures."""
        ids, health = state.tags.id, self.health
        health.note_tags(Fault.AMBIGUOUS, ids[doubts.stays_ambiguous].tolist())
        health.note_tags(Fault.UNDERDETERMINED, ids[state.tags.failures > _FAILURES].tolist())
        if not health.has(Fault.ASSUMED):
            health.note_tags(Fault.ASSUMED, ids[doubts.assumed].tolist())
        if np.count_nonzero(level := state.tags.level) and not health.has(Fault.NO_HEIGHT):
            health.note_tags(Fault.NO_HEIGHT, ids[level & (state.tags.age > 1)].tolist())
        if np.count_nonzero(news):
            biases, (delayed, scaled) = state.tag_errors.biases, news
            delays = listed(f'{delay:+.2f} m' for delay in biases.delay[delayed])
            scales = listed(f'{100 * scale:+.1f} %' for scale in biases.scale[scaled])
            health.note_tags(Fault.OFFSET, ids[delayed].tolist(), delays)
            health.note_tags(Fault.SCALE, ids[scaled].tolist(), scales)

    def findings(
        self,
        roster: Roster,
        settings: Settings,
        now: float,
        faults: Mapping[tuple[Fault, int], int] | None = None,
    ) -> list[Finding]:
        """Return what is wrong now, and what is counted in `faults`; by default, ever."""
        causes = geographic(self._anchors) or self._diagnosed(settings, patient=faults is not None)
        timeout = max(settings.timeout, 2 / settings.rate)
        heard = np.where(self.health.ignored, np.inf, self.health.heard)
        silent = silent_anchors(self._anchors, heard, now, roster, timeout, settings.floors)
        others = [Fault.SILENT.finding(anchors=self._anchors.id[silent])] if silent.any() else []
        others += self._drift.findings(Bounds(settings.above_the_floor()))
        others += self.health.findings(faults)
        if not settings.peers and (tags := self.health.measuring_tags(roster.tags.id)):
            others = [with_measuring_tags(finding, tags) for finding in others]
        lone = [finding.kind for finding in others].count('biased') == 1
        if lone and roster.links.errors.long.known_excess().any():  # a track has settled it
            causes = [cause for cause in causes if cause.kind != 'place_or_offsets']
        vague = [cause.kind for cause in causes] in ([], ['disagreement'])
        causes = (rivals := self._rivals(others) if vague else []) or causes
        explained = set().union(*[_SYMPTOMS.get(cause.kind, _OF_A_MISTAKE) for cause in causes])
        if lone and causes and vague and not rivals:
            explained.remove('biased')  # a lone one says more than the disagreement does
        if self.health.has(Fault.SEPARATE_CLOCKS):
            explained |= {'silent', 'underdetermined'}
        return _without_symptoms(causes + [each for each in others if each.kind not in explained])

    def _diagnosed(self, settings: Settings, *, patient: bool) -> list[Finding]:
        """Test the hypotheses again if there is new evidence; if `patient`, a good deal of it."""
        enough = min(self._weighed / 2, SNAPSHOTS / 3) if patient else 0
        if self.evidence.taken > self._weighed + enough and (samples := self.evidence.samples()):
            self._weighed = self.evidence.taken
            # A few ranges that were dropped say nothing. If most were, their unit may be wrong.
            ranged = np.isfinite(samples.range) & (samples.reference < 0)
            if (dropped := ranged & (samples.range > settings.max_range)).sum() < ranged.sum() / 2:
                samples.range[dropped] = np.nan
                values = samples.range, samples.azimuth, samples.elevation
                samples = samples[np.isfinite(values).sum(0) > 0]
            if len(settings.floors) > 1:
                samples = samples[on_one_storey(samples, self._anchors, settings.floors)]
            verdicts = diagnose(samples, self._anchors, settings) if len(samples) else []
            self._mistakes = [each.finding for each in verdicts]
            if len(samples):
                self._suspects = cache(partial(suspected, samples, self._anchors, settings))
        return self._mistakes

    def _rivals(self, findings: list[Finding]) -> list[Finding]:
        """List the causes, if an anchor seems biased but another one's fault fits better."""
        blamed = {name for each in findings if each.kind == 'biased' for name in each.anchors}
        if not blamed or not (suspects := self._suspects()):
            return []
        finding = either(suspects)
        return [] if blamed.issuperset(finding.anchors[:1]) else [finding]


def _without_symptoms(findings: list[Finding]) -> list[Finding]:
    """Leave out what follows from a known fault of the input, on the same anchors or none."""
    for cause in [each for each in findings if each.kind in _OF_INPUT]:
        findings = [
            each
            for each in findings
            if each.kind not in _OF_INPUT[cause.kind] or set(each.anchors) - set(cause.anchors)
        ]
    return findings
