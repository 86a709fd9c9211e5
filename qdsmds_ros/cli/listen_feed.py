"""The estimates and events of `qdsmds listen` as JSON: on standard output, and over MQTT."""

import json
import sys
from typing import Any

from qdsmds_ros.cli.progress import say
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.zones.presence import ZoneEvents
from qdsmds_ros.io.devices.mqtt import PASSWORD_VARIABLE
from qdsmds_ros.io.devices.mqtt_publisher import MOST_WAITING, MqttPublisher, topic_level
from qdsmds_ros.io.recordings import estimate_records

Record = dict[str, Any]


class Feed:
    """Gives each record its `type`, and each estimate the zone that its tag has last entered."""

    def __init__(self, *, lines: bool, publisher: MqttPublisher | None) -> None:
        """Write `lines` to standard output if asked to, and use any `publisher`."""
        self.lines, self._publisher = lines, publisher
        self._entered: dict[str, str] = {}
        self._last: dict[str, Record] = {}  # the estimate that is retained of each tag
        self._troubled = False

    def send(self, estimates: Estimates, events: ZoneEvents, epoch: float) -> None:
        """Send the outcome of one tick, with `epoch` added to its times."""
        happened = [{'type': 'event', **record} for record in events.records()]
        located = [{'type': 'estimate', **record} for record in estimate_records(estimates)]
        for record in (*happened, *located):
            record['time'] = round(record['time'] + epoch, 6)
        changed = [self._followed(event) for event in happened]
        for record in located:
            record['steady_zone'] = self._entered.get(record['target'])
        if self.lines and (happened or located):
            sys.stdout.write(''.join(json.dumps(each) + '\n' for each in (*happened, *located)))
            sys.stdout.flush()
        if publisher := self._publisher:
            for event in happened:
                publisher.announce('events', json.dumps(event))
            for record in filter(None, (*changed, *located)):
                publisher.retain(f'tags/{topic_level(record["target"])}', json.dumps(record))
            self._remember(located)
            self._report_change(publisher)

    def __enter__(self) -> None:
        """Connect."""
        if self._publisher:
            self._publisher.start()

    def __exit__(self, *_: object) -> None:
        """Disconnect, and say what could not be published."""
        if publisher := self._publisher:
            publisher.close()
            self._report_change(publisher)
            if publisher.dropped:
                say(f'qdsmds: warning: {publisher.shown} missed {publisher.dropped:,} events')

    def _followed(self, event: Record) -> Record | None:
        """Take note of an event. Return its tag's retained estimate as it now stands."""
        tag = event['target']
        if event['event'] == 'enter':
            self._entered[tag] = event['zone']
        else:
            self._entered.pop(tag, None)
        if last := self._last.get(tag):
            last['steady_zone'] = self._entered.get(tag)
            if event['reason'] in ('lost', 'reset'):
                last.update(zone=None, zone_probability=None)
        return last

    def _remember(self, located: list[Record]) -> None:
        for record in located:
            self._last.pop(record['target'], None)
            self._last[record['target']] = record
        while len(self._last) > MOST_WAITING:
            del self._last[next(iter(self._last))]

    def _report_change(self, publisher: MqttPublisher) -> None:
        if (trouble := publisher.trouble) and not self._troubled:
            cause = 'it cannot be reached; locating goes on, and it is tried again each second'
            if trouble.fault is Fault.LOGIN:
                cause = f'it refuses the login; check the user, and {PASSWORD_VARIABLE}'
            say(f'qdsmds: warning: cannot publish to {publisher.shown}: {cause}')
        elif self._troubled and not trouble:
            say(f'qdsmds: note: publishing to {publisher.shown} now')
        self._troubled = bool(trouble)
