"""The localizer's wiring, with the devices that it reads."""

from dataclasses import dataclass

from qdsmds_ros.core.base.options import option
from qdsmds_ros.core.base.settings import NodeSettings
from qdsmds_ros.io.devices.addresses import parse_addresses


@dataclass(frozen=True)
class Wiring(NodeSettings):
    """All of the localizer's parameters that are fixed while it is active."""

    device: str = option('', 'The ports or brokers to read in place of topics, with commas.')

    def __post_init__(self) -> None:
        """Take a list of devices too, and refuse an address with a password before it is kept."""
        given: object = self.device
        if isinstance(given, list):
            object.__setattr__(self, 'device', ','.join(map(str, given)))
        super().__post_init__()
        if self.device:
            parse_addresses([self.device])
