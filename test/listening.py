"""Reading live devices in a test."""

import contextlib

import numpy as np

from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.io.devices.addresses import parse_addresses
from qdsmds_ros.io.devices.device import devices_at, reading
from qdsmds_ros.io.sources.mapping_files import read_mapping

from hardware import until


class Listening:
    """Takes from devices while it waits."""

    def __init__(self, devices):
        self.devices, self.device = devices, devices[0]
        self.health, self._blocks = Health(np.empty(0, object)), []

    def until(self, condition):
        def taken():
            self._blocks += [device.take(self.health)[1] for device in self.devices]
            return condition()

        return until(taken)

    def opened(self):
        self.until(lambda: all(device.reader.opened for device in self.devices))

    def rows(self, count):
        self.until(lambda: sum(map(len, self._blocks)) >= count)
        rows, self._blocks = Measurements.concatenate(self._blocks), []
        return rows

    def finding(self, kind):
        def found():
            finding = self.device.finding(impatient=True)
            return finding and finding.kind == kind and str(finding)

        return self.until(found)


@contextlib.contextmanager
def listening(address, mapping='dwm1001', anchors=()):
    devices = devices_at(parse_addresses([str(address)]), read_mapping(str(mapping)), anchors)
    with reading(devices):
        yield Listening(devices)
