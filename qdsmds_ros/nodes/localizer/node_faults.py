"""What can be wrong only between the localizer and other nodes."""

import enum

from qdsmds_ros.core.findings.faults import Finding


class NodeFault(enum.Enum):
    """A cause and its mend, as in `Fault`."""

    INITIAL_POSE = 'initialpose refused: {detail}', 'send a finite pose in the world frame'
    SHARED_FRAMES = (
        'another localizer publishes the same frames: {detail}',
        "give each a 'frame_prefix'",
    )

    def finding(self, detail: str = '') -> Finding:
        """Put one case of this fault into words."""
        cause, mend = self.value
        return Finding(self.name.lower(), cause.format(detail=detail), '', mend, (), 0, True)
