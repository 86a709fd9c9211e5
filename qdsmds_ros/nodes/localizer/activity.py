"""All that the localizer does while it is active: its topics, its ticks and its reports."""

import copy
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from rclpy.node import Node

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.errors import ConfigurationError, QdsmdsError
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.names import body_frame, target_frame
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.faults import Fault, Finding, listed
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.robot.rigid_bodies import Body, BodyPose
from qdsmds_ros.core.tracking.tags import Status
from qdsmds_ros.core.zones.zones import Zone
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.bodies import read_bodies
from qdsmds_ros.io.devices.wiring import Wiring
from qdsmds_ros.io.zones import read_zones
from qdsmds_ros.nodes.localizer import diagnostics
from qdsmds_ros.nodes.localizer.body_outputs import BodyOutputs
from qdsmds_ros.nodes.localizer.device_inputs import DeviceInputs
from qdsmds_ros.nodes.localizer.initial_pose import InitialPose
from qdsmds_ros.nodes.localizer.inputs import Inputs
from qdsmds_ros.nodes.localizer.neighbours import Neighbours
from qdsmds_ros.nodes.localizer.odometry_input import OdometryInput
from qdsmds_ros.nodes.localizer.outputs import Outputs, finite
from qdsmds_ros.nodes.localizer.overruns import Overruns
from qdsmds_ros.nodes.localizer.picture import Picture
from qdsmds_ros.nodes.localizer.static_frames import StaticFrames
from qdsmds_ros.nodes.localizer.tag_topics import ADVERTISED
from qdsmds_ros.nodes.localizer.ticker import Ticker
from qdsmds_ros.nodes.ros.parameters import read_named_file
from qdsmds_ros.nodes.ros.stamps import now
from qdsmds_ros.nodes.ros.topics import DISCOVERY, Topics

_COASTING = 0.15  # s; if ticks are further apart, the polls carry a robot on between them


@dataclass(frozen=True)
class Site:
    """The wiring, and what its files held when they were read."""

    wiring: Wiring
    anchors: Anchors
    bodies: list[Body]
    zones: list[Zone]

    @classmethod
    def read(cls, wiring: Wiring) -> 'Site':
        """Read the files that `wiring` names."""
        anchors = _read_anchors(wiring)
        if wiring.robot_body and not wiring.bodies_file:
            raise ConfigurationError(
                f"parameter 'robot_body' is {wiring.robot_body!r}; "
                "use a body of 'bodies_file' (which is not set)"
            )
        file, read = wiring.bodies_file, partial(read_bodies, robot=wiring.robot_body)
        bodies = read_named_file('bodies_file', file, read) if file else []
        file = wiring.zones_file
        zones = read_named_file('zones_file', file, read_zones) if file else []
        return cls(wiring, anchors, bodies, zones)

    def with_anchors_of(self, wiring: Wiring) -> 'Site':
        """Read the anchors file again."""
        return replace(self, wiring=wiring, anchors=_read_anchors(wiring))


def _read_anchors(wiring: Wiring) -> Anchors:
    read = partial(read_anchors, placed=False)
    return read_named_file('anchors_file', wiring.anchors_file, read)


class Activity:
    """Runs the pipeline on a timer. Each tick takes in its own messages, on one thread."""

    def __init__(
        self, node: Node, topics: Topics, site: Site, settings: Settings, last: Pipeline | None
    ) -> None:
        """Start with no tags, and with the robot of the `last` pipeline. `topics` ends it all."""
        self._node, self._site, wiring = node, site, site.wiring
        # Anchors may get placed from TF, so the pipeline has its own.
        anchors = copy.deepcopy(site.anchors)
        self.pipeline = pipeline = Pipeline(anchors, settings, site.bodies, site.zones)
        if last:
            pipeline.take_over(last)
        self._diagnostics = diagnostics.Diagnostics(node, topics, pipeline)
        self._of_anchors = Topics(node)  # what depends on the anchors
        topics.resources.callback(self._of_anchors.destroy)
        self._listen()
        self._outputs = Outputs(node, topics, pipeline, wiring)
        self._bodies = BodyOutputs(topics, pipeline, wiring)
        self._odometry = None
        if robot := pipeline.bodies.robot:
            self._odometry = OdometryInput(topics, pipeline, wiring.world_frame)
            if not robot.body.has_yaw:
                InitialPose(topics, pipeline.bodies, wiring.world_frame, self._diagnostics.event)
        self._picture = Picture(topics, pipeline, wiring.world_frame, self._bodies.markers)
        self._neighbours = Neighbours(node, topics, wiring.frame_prefix)
        self._overruns = Overruns()
        self._clock_was, self._reports = -1, 0
        self._ticker = Ticker(topics, settings.rate, partial(self._survive, self._tick))
        if wiring.pose_rate:
            topics.timer(1 / wiring.pose_rate, partial(self._survive, self._carry))
        topics.steady_timer(diagnostics.PERIOD, partial(self._survive, self._report))
        poll = partial(self._survive, self._poll)
        self._poller = topics.steady_timer(self._inputs.poll_period, poll)
        count = len(site.anchors)
        node.get_logger().info(f'listening to {count} anchors, solving at {settings.rate:g} Hz')

    def tune(self, settings: Settings) -> None:
        """Use other settings from the next tick on."""
        rate, self.pipeline.settings = self.pipeline.settings.rate, settings
        if settings.rate != rate:
            self._ticker.set_rate(settings.rate)

    def replace_anchors(self, site: Site) -> None:
        """Go on among the anchors of `site`. If the inputs cannot serve those, keep the old."""
        try:
            self._use_anchors(site)
        except QdsmdsError:
            self._use_anchors(self._site)
            raise
        self._site = site
        self._node.get_logger().info(f'listening to {len(site.anchors)} anchors')

    def _use_anchors(self, site: Site) -> None:
        self._of_anchors.destroy()
        self.pipeline.replace_anchors(copy.deepcopy(site.anchors))
        self._diagnostics.restart()
        self._outputs.publish_anchors()
        self._listen()

    def _listen(self) -> None:
        """Subscribe to the anchors' measurements, and to the frames of those that lack a pose."""
        topics, pipeline, wiring = self._of_anchors, self.pipeline, self._site.wiring
        kind = DeviceInputs if wiring.device else Inputs
        self._inputs = kind(self._node, topics, pipeline, wiring)
        if not pipeline.anchors.placed.all():
            StaticFrames(topics, pipeline, wiring)

    def _survive(self, work: Callable[[], bool | None]) -> bool:
        try:
            return bool(work())
        except Exception as error:  # the state may be half updated, and tags come back in a tick
            self.pipeline.reset()
            self._diagnostics.internal_error(error, 'all tags were cleared')
            return False

    def _tick(self) -> bool:
        """Take in, estimate and publish. Say whether any tag has a new estimate."""
        began, cpu = time.monotonic(), time.thread_time()
        self._inputs.collect()
        tick = now(self._node)
        if self._odometry:
            self._odometry.collect(tick)
        estimates, poses = self.pipeline.tick(tick)
        if not self._carries():
            self._publish(estimates, poses, tick)
        self._outputs.publish_events()
        self._picture.draw()
        self._keep_pace(time.monotonic() - began, time.thread_time() - cpu)
        return len(estimates) > 0

    def _carries(self) -> bool:
        return self._site.wiring.pose_rate > self.pipeline.settings.rate

    def _carry(self) -> None:
        """Publish the poses of the present. A tick's own would be older than the last of these."""
        if self._carries():
            present = now(self._node)
            if self._odometry and self._odometry.collect(present):
                self.pipeline.coast(present)
            self._publish(*self.pipeline.carried(present), present)

    def _publish(self, estimates: Estimates, poses: dict[Body, BodyPose], present: float) -> None:
        sound = finite(estimates)
        self._outputs.publish(sound, present)
        if len(sound) < len(estimates):
            names = listed(sorted(set(estimates.target) - set(sound.target)))
            error = FloatingPointError(f'tag {names} is not finite')
            self._diagnostics.internal_error(error, 'an estimate was withheld')
        else:
            self._bodies.publish(poses, self._odometry.frame if self._odometry else '')

    def _keep_pace(self, duration: float, cost: float) -> None:
        """After an overrun, leave a period to the messages and services that wait."""
        if self._overruns.add(duration, cost, 1 / self.pipeline.settings.rate):
            self._ticker.restart()
            self.pipeline.health.note(Fault.OVERRUN, '', detail=f'{duration * 1e3:.0f} ms')

    def _poll(self) -> None:
        self._inputs.poll()
        if self._odometry and self.pipeline.settings.rate < 1 / _COASTING and not self._carries():
            self._odometry.collect(present := now(self._node))
            self._bodies.publish(self.pipeline.coast(present), self._odometry.frame)
        self._poller.timer_period_ns = round(self._inputs.poll_period * 1e9)

    def _report(self) -> None:
        tags = self.pipeline.tags()
        advice = self._overruns.advice(1 / self.pipeline.settings.rate, len(tags[Status.LOCATED]))
        mends = {Fault.OVERRUN: advice}
        self._diagnostics.report(tags, self._surroundings(tags), mends, carried=self._carries())
        self._outputs.tidy(tags)
        self._picture.draw()  # also while /clock is paused

    def _surroundings(self, tags: dict[Status, list[str]]) -> Iterator[Finding]:
        """Yield the findings that only a running node can have."""
        settings, clock = self.pipeline.settings, self._node.get_clock().now().nanoseconds
        # A player holds the clock at its start until it has found us.
        if clock == self._clock_was and (not clock or self.pipeline.attempts):
            yield Fault.PAUSED.finding()
        self._clock_was, self._reports = clock, self._reports + 1
        if lost := self.pipeline.lost():
            yield Fault.LOST.finding(tags=lost)
        discovered = self._reports * diagnostics.PERIOD > DISCOVERY
        if isinstance(self._inputs, DeviceInputs):
            yield from self._inputs.findings()
        elif discovered and not tags[Status.LOCATED] and not self._inputs.has_publisher():
            yield Fault.NO_PUBLISHER.finding()
        if settings.shards == 1 and self._node.count_publishers(self._outputs.topic) > 1:
            yield Fault.RIVAL.finding(self._outputs.topic)
        if self._site.wiring.publish_tf:
            bodies = [body_frame(body.name) for body in self._site.bodies]
            located = map(target_frame, tags[Status.LOCATED][:ADVERTISED])
            yield from self._neighbours.collisions([*bodies, *located])
