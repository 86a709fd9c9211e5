"""The summary that `qdsmds locate` ends with."""

import math
from collections import Counter, defaultdict

import numpy as np

from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.faults import listed
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.io.quantities import references_of


class Summary:
    """Follows what goes into a pipeline and what comes out."""

    def __init__(self, pipeline: Pipeline) -> None:
        """Start with nothing heard."""
        self._pipeline = pipeline
        self.located: Counter[str] = Counter()
        self.span = math.inf, -math.inf  # the times of the first and the last measurement
        self._links: set[tuple[str, str]] = set()  # of tags that had no estimate at the time

    def hear(self, block: Measurements) -> Measurements:
        """Take note of a block, and pass it on."""
        first, last = self.span
        self.span = (
            np.fmin.reduce(block.time, initial=first),
            np.fmax.reduce(block.time, initial=last),
        )
        if not self.located.keys() >= set(targets := block.target.tolist()):
            for anchors in block.anchor, references_of(block):  # a reference heard the tag too
                self._links.update(zip(targets, anchors.tolist(), strict=True))
        return block

    def count(self, estimates: Estimates) -> None:
        """Take note of a tick's estimates."""
        self.located.update(estimates.target.tolist())

    def lines(self, output: str) -> list[str]:
        """Say how much was located and with what noise, what was not and why, and where it is."""
        total = self.located.total()
        bodies = sum(self.located[body.target] for body in self._pipeline.bodies.all)
        share = math.floor(100 * (total - bodies) / max(self._pipeline.attempts, 1))
        ranges, angles = self._pipeline.noise()
        noise = [f'{ranges:.2g} m in range'] if ranges > 0 else []
        noise += [f'{math.degrees(angles):.2g} degrees in angle'] if angles > 0 else []
        found = f'; the noise is about {" and ".join(noise)}' if noise else ''
        located = f'Located {share} % of the ticks with measurements{found}'
        return [
            *([located] if self._pipeline.attempts else []),
            *[f'Never located: {reason}' for reason in self._unlocated()],
            f'Wrote {_counted(total, "estimate")} of {_counted(len(self.located), "target")} '
            f'to {output}',
        ]

    def why_nothing(self) -> str:
        """Give the cause for a run with no estimate and no finding."""
        return '; '.join(self._unlocated()) or 'it holds no measurement for this localizer'

    def _unlocated(self) -> list[str]:
        if self._pipeline.settings.shards > 1:  # most tags are another shard's
            return []
        known = set(self._pipeline.anchors.id)
        linked = [link for link in self._links if link[1] and link[1] not in known]
        peers = set().union(*linked) - known if self._pipeline.settings.peers else set()
        lacking = sorted(peers - self.located.keys())
        heard_by: Counter[str] = Counter()
        for tag, anchor in sorted(self._links):
            if anchor in known or tag not in known or not self._pipeline.bodies.all:
                heard_by[tag] += anchor in known  # and otherwise a robot has seen an anchor
        groups = defaultdict(list)
        for tag, count in heard_by.items():
            if tag not in self.located and tag not in peers and not (peers and tag in known):
                groups[min(count, 4)].append(tag)
        settings = self._pipeline.anchors.settled(self._pipeline.settings)
        return [
            f'tag {listed(tags)}, {_reason(count, settings)}'
            for count, tags in sorted(groups.items())
        ] + [f'tag {listed(lacking)}, which links do not hold in one place'] * bool(lacking)


def _reason(anchors: int, settings: Settings) -> str:
    if not anchors:
        return 'heard by no anchor of the anchors file'
    if anchors < 4:
        free = math.isnan(settings.height) and not settings.floors
        mend = "add anchors, or set 'height' or 'floors'" if free else 'add anchors'
        return f'heard by only {_counted(anchors, "anchor")}; {mend}'
    return "heard by too few anchors at a time; widen 'window', or check the anchors' clocks"


def _counted(count: int, noun: str) -> str:
    return f'{count:,} {noun}{"" if count == 1 else "s"}'
