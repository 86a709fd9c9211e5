"""Each body's pose and frame, and the transform from the world to a robot's odometry frame."""

from collections.abc import Iterator, Mapping
from functools import partial

from geometry_msgs.msg import TransformStamped
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker

from qdsmds_ros.core.base.names import body_frame
from qdsmds_ros.core.base.settings import NodeSettings
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.robot.rigid_bodies import Body, BodyPose
from qdsmds_ros.core.robot.robot import Correction
from qdsmds_ros.nodes.drawing.pen import Pen
from qdsmds_ros.nodes.drawing.robots import TrackMarkers, body_markers
from qdsmds_ros.nodes.localizer.pose_topics import PoseTopics
from qdsmds_ros.nodes.ros.geometry_messages import transform
from qdsmds_ros.nodes.ros.stamps import stamp_from_seconds
from qdsmds_ros.nodes.ros.topics import TF_QOS, Topics


class BodyOutputs:
    """Publishes each body that has a heading. A transform could not say that it has none."""

    def __init__(self, topics: Topics, pipeline: Pipeline, wiring: NodeSettings) -> None:
        """Advertise each body's topics."""
        self._pipeline, self._bodies, self._wiring = pipeline, pipeline.bodies, wiring
        self._publishers = {
            body: PoseTopics(topics, body_frame(body.name), wiring) for body in self._bodies.all
        }
        publish_tf = wiring.publish_tf and self._bodies.all
        self._tf = topics.publisher(TFMessage, '/tf', TF_QOS) if publish_tf else None
        self._shown: dict[Body, BodyPose] = {}  # the last of each that was published
        self._tracks = TrackMarkers()
        self._correction: Correction | None = None

    def publish(self, poses: Mapping[Body, BodyPose], odometry_frame: str) -> None:
        """Publish the new `poses` of one tick."""
        frames, world = [], self._wiring.world_frame
        for body, pose in poses.items():
            if self._bodies.has_heading(body):
                topics, twist = self._publishers[body], partial(self._bodies.twist, body)
                topics.publish(pose.time, pose.position, pose.rotation, pose.covariance, twist)
                stamp, self._shown[body] = stamp_from_seconds(pose.time), pose
                frames.append(transform(world, topics.frame, stamp, pose.position, pose.rotation))
                frames += self._odometry_frame(pose, odometry_frame)
        if frames and self._tf is not None:
            self._tf.publish(TFMessage(transforms=frames))

    def markers(self, pen: Pen) -> Iterator[Marker]:
        """Draw the bodies that have had a pose of late, and the robot's tracks."""
        earliest = self._pipeline.time - self._pipeline.settings.timeout
        for number, (body, pose) in enumerate(self._shown.items()):
            if pose.time > earliest:
                yield from body_markers(pen, number, body, pose)
        if correction := self._correction:
            yield from self._tracks.draw(pen, correction.transform, correction.odometry)

    def _odometry_frame(self, pose: BodyPose, name: str) -> list[TransformStamped]:
        """Return the place of the odometry's frame, if this is the pose of the robot's filter."""
        robot = self._bodies.robot
        if not (robot and name and pose is robot.pose and len(robot.odometry)):
            return []
        if self._correction and pose.time < self._correction.time:  # time has jumped back
            self._tracks = TrackMarkers()
        self._correction = robot.correction(pose)
        matrix = self._correction.transform
        stamp = stamp_from_seconds(pose.time + self._wiring.transform_tolerance)
        return [transform(self._wiring.world_frame, name, stamp, matrix[:3, 3], matrix[:3, :3])]
