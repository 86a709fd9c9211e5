"""Each body's pose and frame, and the transform from the world to a robot's odometry frame."""

from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.names import body_frame
from qdsmds_ros.core.base.settings import NodeSettings
from qdsmds_ros.core.findings.faults import Fault, listed
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.robot.bodies import Body, BodyPose
from qdsmds_ros.core.robot.odometry import OdometryFrame
from qdsmds_ros.nodes.ros.messages import pose_with_covariance, rigid_from_message, transform
from qdsmds_ros.nodes.ros.stamps import seconds_from_stamp, stamp_from_seconds
from qdsmds_ros.nodes.ros.topics import TF_QOS, Topics


class BodyOutputs:
    """Publishes a body whenever one of its tags has a new estimate."""

    def __init__(
        self, topics: Topics, pipeline: Pipeline, bodies: Sequence[Body], wiring: NodeSettings
    ) -> None:
        """Advertise each body's topic, and listen to the robot's odometry."""
        self._pipeline, self._wiring = pipeline, wiring
        self._publishers = {
            body: topics.publisher(PoseWithCovarianceStamped, f'{body_frame(body.name)}/pose')
            for body in bodies
        }
        self._tf = topics.publisher(TFMessage, '/tf', TF_QOS) if wiring.publish_tf else None
        self._unseen = {body.name for body in bodies}
        self._odometry, self._odom_frame = OdometryFrame(), ''
        if wiring.robot_body:
            topics.subscribe(Odometry, 'odom', self._take_odometry, self._no_odometry)

    def publish(self, estimates: Estimates) -> None:
        """Publish the bodies that the estimates of one tick move."""
        moved, located = set(estimates.target), self._pipeline.located()
        row_of = {tag: row for row, tag in enumerate(located.target)}
        frames = []
        for body, publisher in self._publishers.items():
            rows = np.array([row_of[tag] for tag in body.offsets if tag in row_of], int)
            if moved.isdisjoint(body.offsets) or not (pose := self._locate(body, located[rows])):
                continue
            self._unseen.discard(body.name)
            stamp, world = stamp_from_seconds(pose.time), self._wiring.world_frame
            frames.append(
                transform(world, body_frame(body.name), stamp, pose.position, pose.rotation)
            )
            header = Header(frame_id=world, stamp=stamp)
            publisher.publish(
                pose_with_covariance(header, pose.position, pose.covariance, pose.rotation)
            )
        self._broadcast(frames)
        if self._unseen:
            self._pipeline.health.note(Fault.BODY, '', detail=listed(sorted(self._unseen)))

    def _locate(self, body: Body, tags: Estimates) -> BodyPose | None:
        if body.name != self._wiring.robot_body or not len(tags):
            return body.locate(tags)
        if pose := body.locate(tags, self._odometry.expected_rotation(tags.time.max())):
            self._odometry.add_body(pose)
            if not self._odometry.covers(pose.time):
                self._no_odometry("nothing on 'odom' is stamped near the robot's pose")
        return pose

    def _take_odometry(self, message: Odometry) -> None:
        frame, child = message.header.frame_id.lstrip('/'), message.child_frame_id.lstrip('/')
        if frame in ('', child, self._wiring.world_frame) or child == self._wiring.world_frame:
            self._no_odometry(f'from {frame!r} to {child!r}; it needs frames of its own')
            return
        try:
            pose = rigid_from_message(message.pose.pose.position, message.pose.pose.orientation)
        except InputError as error:
            self._no_odometry(str(error))
            return
        if self._odom_frame not in ('', frame):
            self._odometry = OdometryFrame()
        self._odom_frame = frame
        self._odometry.add_odometry(seconds_from_stamp(message.header.stamp), pose)
        self._broadcast([])

    def _broadcast(self, frames: list[TransformStamped]) -> None:
        """Publish `frames`, and the odometry frame if it has a new place."""
        if correction := self._odometry.correction():
            time, matrix = correction
            stamp = stamp_from_seconds(time + self._wiring.transform_tolerance)
            names = self._wiring.world_frame, self._odom_frame
            frames.append(transform(*names, stamp, matrix[:3, 3], matrix[:3, :3]))
        if frames and self._tf is not None:
            self._tf.publish(TFMessage(transforms=frames))

    def _no_odometry(self, cause: str) -> None:
        self._pipeline.health.note(Fault.ODOMETRY, '', detail=cause)
