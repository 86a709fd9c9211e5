"""Placing anchors from `/tf_static`, such as those that a URDF describes."""

import numpy as np
from tf2_msgs.msg import TFMessage

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.names import anchor_frame
from qdsmds_ros.core.base.settings import NodeSettings
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.nodes.ros.geometry_messages import rigid_from_message
from qdsmds_ros.nodes.ros.topics import TF_STATIC_QOS, Topics


class StaticFrames:
    """Gives each anchor that has no pose that of the frame `anchor_<id>`, or else `<id>`.

    Frames with the `frame_prefix` come first. Those without may be a site that robots share.
    """

    def __init__(self, topics: Topics, pipeline: Pipeline, wiring: NodeSettings) -> None:
        """Listen for the anchors that are not placed yet. They follow later changes too."""
        self._health, self._anchors = pipeline.health, pipeline.anchors
        self._world_frame, self._prefix = wiring.world_frame, wiring.frame_prefix
        self._rows = (~self._anchors.placed).nonzero()[0]
        self._parents: dict[str, tuple[str, Floats]] = {}
        topics.subscribe(TFMessage, '/tf_static', self._take, self._malformed, TF_STATIC_QOS)

    def _take(self, message: TFMessage) -> None:
        for frame in message.transforms:
            child, parent = frame.child_frame_id.lstrip('/'), frame.header.frame_id.lstrip('/')
            try:
                pose = rigid_from_message(frame.transform.translation, frame.transform.rotation)
                self._parents[child] = parent, pose
            except InputError as error:
                self._malformed(f'frame {child[:64]!r} on /tf_static: {error}')
        world_root, world = self._from_root(self._world_frame)
        for row in self._rows:
            plain = anchor_frame(self._anchors.id[row]), self._anchors.id[row]
            for name in (*[self._prefix + name for name in plain], *plain):
                root, pose = self._from_root(name)
                if root == world_root:
                    pose = np.linalg.solve(world, pose)
                    self._anchors.position[row] = pose[:3, 3]
                    self._anchors.rotation[row] = pose[:3, :3]
                    break

    def _from_root(self, frame: str) -> tuple[str, Floats]:
        """Return the root of a frame's tree and its pose there. A loop ends where it closes."""
        pose, seen = np.eye(4), set()
        while frame in self._parents and frame not in seen:
            seen.add(frame)
            frame, step = self._parents[frame]
            pose = step @ pose
        return frame, pose

    def _malformed(self, cause: str) -> None:
        self._health.note(Fault.MALFORMED, '', detail=cause)
