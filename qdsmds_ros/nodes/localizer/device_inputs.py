"""From serial ports and brokers into the pipeline."""

import time

from rclpy.node import Node

from qdsmds_ros.core.findings.faults import Finding
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.io.devices.addresses import parse_addresses
from qdsmds_ros.io.devices.device import Device, devices_at, reading
from qdsmds_ros.io.devices.wiring import Wiring
from qdsmds_ros.io.sources.mapping_files import read_mapping
from qdsmds_ros.nodes.ros.stamps import now
from qdsmds_ros.nodes.ros.topics import Topics


class DeviceInputs:
    """Takes the place of `Inputs`. A measurement's time is that of its line's arrival."""

    poll_period = 0.05  # s; each poll also sends the commands that are due

    def __init__(self, node: Node, topics: Topics, pipeline: Pipeline, wiring: Wiring) -> None:
        """Keep the devices open until `topics` is destroyed."""
        self._node, self._pipeline = node, pipeline
        mapping = read_mapping(wiring.mapping) if wiring.mapping else None
        if mapping:
            mapping.set_site(pipeline.anchors, pipeline.health)
        anchors = pipeline.anchors.id.tolist()
        self._devices = devices_at(parse_addresses([wiring.device]), mapping, anchors)
        self._awaited = set(self._devices)  # those whose next measurement is logged
        topics.resources.enter_context(reading(self._devices))

    def collect(self) -> None:
        """Hand the pipeline what has come since the last call."""
        for device in self._devices:
            _, rows = device.take(self._pipeline.health)
            if len(rows):
                rows.time += now(self._node) - time.monotonic()
                self._pipeline.add(rows)
                self._announce(device)

    poll = collect

    def findings(self) -> list[Finding]:
        """Say why each device that gives no measurements does not."""
        found = {device: finding for device in self._devices if (finding := device.finding())}
        self._awaited.update(found)
        return list(found.values())

    def _announce(self, device: Device) -> None:
        if device in self._awaited and device.mapping:
            self._awaited.remove(device)
            self._node.get_logger().info(f'reading {device.place} as {device.mapping.name}')
