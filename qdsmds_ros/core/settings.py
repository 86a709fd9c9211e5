"""The settings of the pipeline, which the node and `qdsmds locate` share."""

from dataclasses import dataclass

from qdsmds_ros.core.options import Options, option


@dataclass(frozen=True)
class Settings(Options):
    """How measurements become estimates. Metres, radians and seconds."""

    rate: float = option(10.0, 'Ticks per second.', (0.01, 1000))
    window: float = option(
        1.0, "How long a sample stays usable, back from its tag's newest (s).", (0, 600)
    )
    timeout: float = option(3.0, 'A tag not heard for this long is lost (s).', (0.01, 86400))
    range_std: float = option(0.1, 'Standard deviation of a range (m).', (1e-6, 100))
    angle_std: float = option(
        0.1, 'Standard deviation of an azimuth or an elevation (rad).', (1e-6, 1.6)
    )
