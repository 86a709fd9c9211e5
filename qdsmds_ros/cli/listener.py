"""One run of `qdsmds listen`."""

import shutil
import time
from collections.abc import Sequence

import numpy as np

from qdsmds_ros.cli.listen_feed import Feed
from qdsmds_ros.cli.listen_log import Log
from qdsmds_ros.cli.listen_table import LinkTable, position_lines
from qdsmds_ros.cli.progress import report, say
from qdsmds_ros.cli.screen import Screen
from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.io.devices.device import Device

_FINDINGS_PERIOD = 1.0  # s
_OTHER_LINES = 7  # of the terminal, beside the rows of the two tables


class Listener:
    """Takes what the devices have to the log, the pipeline, the screen and the feed."""

    def __init__(
        self,
        devices: Sequence[Device],
        pipeline: Pipeline | None,
        log: Log | None,
        feed: Feed | None = None,
    ) -> None:
        """Start with nothing heard. With no pipeline there are no positions."""
        self._devices, self._pipeline, self._log = devices, pipeline, log
        self._feed, self._tabled = feed, not (feed and feed.lines)
        self.health = pipeline.health if pipeline else Health(np.empty(0, object))
        self._links, self._screen = LinkTable(), Screen()
        self._epoch = time.time() - time.monotonic()  # once, so that no line's time steps back
        self._drawn = self._examined = time.monotonic()
        self._troubles: dict[Device, str] = {}  # the kind of each device's finding
        self._said: dict[str, int] = {}  # each kind of finding, with the count that was given

    def tick(self) -> None:
        """Take what has come, and say or draw what is due."""
        self._take()
        for device in self._devices:
            self._report_change(device)
        now = time.monotonic()
        if now - self._examined >= _FINDINGS_PERIOD:
            self._examined = now
            self._report_new_findings()
        if self._tabled and now - self._drawn >= self._screen.period:
            self._drawn = now
            self._screen.show(self._table(shutil.get_terminal_size().lines - _OTHER_LINES))

    def finish(self) -> None:
        """Take the rest and leave the table standing, or raise an error if it is empty."""
        self._take()
        if self._tabled and self._links.count:
            self._screen.leave(self._table(self._links.count * 2))
        self._report_new_findings(totals=True)
        if self._log and self._log.count:
            say(f'Wrote {self._log.count:,} lines to {self._log.path}')
        elif self._log:
            say(f'Wrote nothing to {self._log.path}')
        for device in self._devices:
            self._report_change(device, impatient=True)
        if not self._links.count:
            raise InputError('no measurement was heard')

    def _take(self) -> None:
        for device in self._devices:
            mapping = device.mapping
            lines, rows = device.take(self.health)
            if device.mapping and not mapping:
                say(f'{device.place} fits a preset; give --mapping {device.mapping.name}')
            if self._log:
                lines = [
                    (name, line._replace(time=line.time + self._epoch)) for name, line in lines
                ]
                self._log.write(lines, measured=bool(len(rows)))
            self._links.add(rows)
            if self._pipeline:
                self._pipeline.add(rows)
        if self._pipeline:
            estimates = self._pipeline.step(time.monotonic())
            if self._feed:
                self._feed.send(estimates, self._pipeline.events(), self._epoch)

    def _report_change(self, device: Device, impatient: bool = False) -> None:
        finding = device.finding(impatient)
        if finding and finding.kind != self._troubles.get(device):
            self._troubles[device] = finding.kind
            report([finding])
        elif device.reporting and device in self._troubles:
            del self._troubles[device]
            say(f'qdsmds: note: {device.place} is reporting now')

    def _report_new_findings(self, totals: bool = False) -> None:
        """Give each kind of finding once, and at the end the `totals` of those that went on."""
        findings = self._pipeline.findings() if self._pipeline else self.health.findings()
        for finding in findings:
            said = self._said.get(finding.kind)
            is_due = said is None or (totals and finding.warning and finding.count > said)
            if is_due and finding.kind != Fault.STRAY_LINE.name.lower():  # most devices chatter
                self._said[finding.kind] = finding.count
                report([finding])

    def _table(self, rows: int) -> list[str]:
        if not self._pipeline:
            return self._links.lines(time.monotonic(), max(rows, 1))
        tags = self._pipeline.located()
        for_tags = max(min(len(tags), rows // 2), 1)
        links = self._links.lines(time.monotonic(), max(rows - for_tags, 1))
        return [*links, '', *position_lines(tags, for_tags)]
