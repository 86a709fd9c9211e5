"""Each body's pose and frame, and the transform from the world to a robot's odometry frame."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.names import body_frame
from qdsmds_ros.core.base.settings import NodeSettings
from qdsmds_ros.core.findings.faults import Fault, Finding, listed
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.robot.odometry import LONGEST_GAP
from qdsmds_ros.core.robot.rigid_bodies import Body, BodyPose, Twist
from qdsmds_ros.core.robot.robot import Correction, Robot
from qdsmds_ros.core.tracking.tags import Status
from qdsmds_ros.nodes.drawing.pen import Pen
from qdsmds_ros.nodes.drawing.robots import TrackMarkers, body_markers
from qdsmds_ros.nodes.localizer.initial_pose import InitialPose
from qdsmds_ros.nodes.localizer.pose_topics import PoseTopics
from qdsmds_ros.nodes.ros.geometry_messages import (
    rigid_from_message,
    transform,
)
from qdsmds_ros.nodes.ros.stamps import seconds_from_stamp, stamp_from_seconds
from qdsmds_ros.nodes.ros.topics import DISCOVERY, TF_QOS, Topics


class BodyOutputs:
    """Publishes a body whenever one of its tags has a new estimate."""

    def __init__(
        self,
        topics: Topics,
        pipeline: Pipeline,
        bodies: Sequence[Body],
        wiring: NodeSettings,
        report: Callable[[Finding], None],
    ) -> None:
        """Advertise each body's topics, and subscribe to the robot's inputs.

        An `initialpose` that is refused goes to `report`.
        """
        self._pipeline, self._wiring = pipeline, wiring
        self._publishers = {
            body: PoseTopics(topics, body_frame(body.name), wiring) for body in bodies
        }
        publish_tf = wiring.publish_tf and bodies
        self._tf = topics.publisher(TFMessage, '/tf', TF_QOS) if publish_tf else None
        self._poses: dict[Body, BodyPose] = {}  # the last of each
        self._tags: dict[Body, Estimates] = {}  # likewise
        self._driven = next((body for body in bodies if body.name == wiring.robot_body), None)
        self._robot = Robot(self._driven) if self._driven else None
        self._odom_frame, self._tracks = '', TrackMarkers()
        self._correction: Correction | None = None
        self._began = math.inf  # when the robot was first located
        if self._robot:
            topics.subscribe(Odometry, 'odom', self._take_odometry, self._no_odometry)
        if self._robot and self._driven and not self._driven.has_yaw:
            InitialPose(topics, self._robot, wiring.world_frame, report)

    def publish(self, estimates: Estimates) -> None:
        """Publish the bodies that the estimates of one tick move."""
        moved, located = set(estimates.target), self._pipeline.located()
        row_of = {tag: row for row, tag in enumerate(located.target)}
        frames, unseen = [], []
        for body in self._publishers:
            tags = located[np.array([row_of[tag] for tag in body.offsets if tag in row_of], int)]
            if len(tags) and not moved.isdisjoint(body.offsets):
                self._tags[body] = tags
                frames += self._publish_pose(body, self._locate(body, tags, moved))
            if body not in self._poses and (body.has_yaw or not len(tags)):
                unseen.append(body.name)
        self._broadcast(frames)
        if unseen:
            self._pipeline.health.note(Fault.BODY, '', detail=listed(unseen))

    def markers(self, pen: Pen) -> Iterator[Marker]:
        """Draw the bodies that still have a located tag, and the robot's tracks."""
        located = set(self._pipeline.tags()[Status.LOCATED]) if self._poses else set()
        for number, (body, pose) in enumerate(self._poses.items()):
            if not located.isdisjoint(body.offsets):
                yield from body_markers(pen, number, body, pose)
        if correction := self._correction:
            yield from self._tracks.draw(pen, correction.transform, correction.odometry)

    def _locate(self, body: Body, tags: Estimates, moved: set[str]) -> BodyPose | None:
        if body is not self._driven or not (robot := self._robot):
            return body.locate(tags)
        time = float(tags.time.max())
        pose = body.locate(tags, robot.expected_rotation(time))
        if len(new := tags[np.array([tag in moved for tag in tags.target])]):
            robot.add_tags(new, pose)
        self._began = min(self._began, time)
        if not robot.odometry.covers(time) and time > self._began + DISCOVERY:
            self._no_odometry("nothing on 'odom' is stamped near the robot's pose")
        elif not body.has_yaw and not robot.has_heading:
            self._pipeline.health.note(Fault.HEADING)
        return pose

    def _publish_pose(self, body: Body, pose: BodyPose | None) -> list[TransformStamped]:
        """Publish a pose if there is a new one, and return its frame."""
        if not pose or (body in self._poses and pose.time == self._poses[body].time):
            return []
        self._poses[body] = pose
        topics, twist = self._publishers[body], partial(self._twist, body, pose)
        topics.publish(pose.time, pose.position, pose.rotation, pose.covariance, twist)
        stamp, world = stamp_from_seconds(pose.time), self._wiring.world_frame
        return [transform(world, topics.frame, stamp, pose.position, pose.rotation)]

    def _twist(self, body: Body, pose: BodyPose) -> Twist:
        driven = self._robot if body is self._driven else None
        return body.twist(pose, self._tags[body], driven.turn_rate(pose.time) if driven else None)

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
        if robot := self._robot:
            time = seconds_from_stamp(message.header.stamp)
            if self._odom_frame not in ('', frame) or time < robot.odometry.latest - LONGEST_GAP:
                robot.reset()
                self._tracks, self._correction = TrackMarkers(), None
            self._odom_frame = frame
            robot.odometry.add(time, pose)
            self._broadcast([])

    def _broadcast(self, frames: list[TransformStamped]) -> None:
        """Publish `frames`, and the odometry frame if it has a new place."""
        if self._robot and self._driven and (correction := self._robot.correction()):
            self._correction, matrix = correction, correction.transform
            stamp = stamp_from_seconds(correction.time + self._wiring.transform_tolerance)
            names = self._wiring.world_frame, self._odom_frame
            frames.append(transform(*names, stamp, matrix[:3, 3], matrix[:3, :3]))
            if not self._driven.has_yaw:
                frames += self._publish_pose(self._driven, self._robot.pose())
        if frames and self._tf is not None:
            self._tf.publish(TFMessage(transforms=frames))

    def _no_odometry(self, cause: str) -> None:
        self._pipeline.health.note(Fault.ODOMETRY, '', detail=cause)
