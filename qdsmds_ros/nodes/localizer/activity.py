"""All that the localizer does while it is active: its topics, its ticks and its reports."""

import copy
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from rclpy.node import Node

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.names import body_frame, target_frame
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.faults import Fault, Finding, listed
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.robot.rigid_bodies import Body
from qdsmds_ros.core.tracking.tags import Status
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.bodies import read_bodies
from qdsmds_ros.io.devices.wiring import Wiring
from qdsmds_ros.nodes.localizer import diagnostics
from qdsmds_ros.nodes.localizer.body_outputs import BodyOutputs
from qdsmds_ros.nodes.localizer.device_inputs import DeviceInputs
from qdsmds_ros.nodes.localizer.inputs import Inputs
from qdsmds_ros.nodes.localizer.neighbours import Neighbours
from qdsmds_ros.nodes.localizer.outputs import Outputs, finite
from qdsmds_ros.nodes.localizer.overruns import Overruns
from qdsmds_ros.nodes.localizer.picture import Picture
from qdsmds_ros.nodes.localizer.static_frames import StaticFrames
from qdsmds_ros.nodes.localizer.tag_topics import ADVERTISED
from qdsmds_ros.nodes.localizer.ticker import Ticker
from qdsmds_ros.nodes.ros.parameters import read_named_file
from qdsmds_ros.nodes.ros.stamps import now
from qdsmds_ros.nodes.ros.topics import DISCOVERY, Topics

_SAME_HEIGHT = 0.02  # m


@dataclass(frozen=True)
class Site:
    """The wiring, and what its files held when they were read."""

    wiring: Wiring
    anchors: Anchors
    bodies: list[Body]

    @classmethod
    def read(cls, wiring: Wiring) -> 'Site':
        """Read the files that `wiring` names."""
        read = partial(read_anchors, placed=False)
        anchors = read_named_file('anchors_file', wiring.anchors_file, read)
        file, read_with_robot = wiring.bodies_file, partial(read_bodies, robot=wiring.robot_body)
        bodies = read_named_file('bodies_file', file, read_with_robot) if file else []
        names = [body.name for body in bodies]
        if wiring.robot_body and wiring.robot_body not in names:
            raise ConfigurationError(
                f"parameter 'robot_body' is {wiring.robot_body!r}; "
                f"use a body of 'bodies_file' ({listed(names) or 'which is not set'})"
            )
        return cls(wiring, anchors, bodies)

    def check(self, settings: Settings) -> None:
        """Refuse settings that the bodies cannot be located with."""
        if self.bodies and settings.shards > 1:
            raise ConfigurationError(
                f"parameter 'shards' is {settings.shards}; use 1, so that each body of "
                "'bodies_file' has all its tags in one localizer"
            )
        for body in self.bodies if math.isfinite(settings.height) else ():
            if np.ptp([offset[2] for offset in body.offsets.values()]) > _SAME_HEIGHT:
                raise ConfigurationError(
                    f"parameter 'height' is {settings.height}, but the tags of body "
                    f"'{body.name}' differ in z; use 'bounds' instead"
                )


class Activity:
    """Runs the pipeline on a timer. Each tick takes in its own messages, on one thread."""

    def __init__(self, node: Node, topics: Topics, site: Site, settings: Settings) -> None:
        """Start with no tags. Destroying `topics` ends everything."""
        site.check(settings)
        self._site = site = copy.deepcopy(site)  # anchors get placed, and bodies remember
        self._node, self._pipeline = node, Pipeline(site.anchors, settings)
        pipeline, wiring = self._pipeline, site.wiring
        self._diagnostics = diagnostics.Diagnostics(node, topics, pipeline)
        self._inputs = (DeviceInputs if wiring.device else Inputs)(node, topics, pipeline, wiring)
        self._outputs = Outputs(node, topics, pipeline, wiring)
        self._bodies = BodyOutputs(topics, pipeline, site.bodies, wiring, self._diagnostics.event)
        self._picture = Picture(topics, pipeline, wiring.world_frame, self._bodies.markers)
        if not site.anchors.placed.all():
            StaticFrames(topics, pipeline, wiring)
        self._neighbours = Neighbours(node, topics, wiring.frame_prefix)
        self._overruns = Overruns()
        self._clock_was, self._reports = -1, 0
        self._ticker = Ticker(topics, settings.rate, partial(self._survive, self._tick))
        topics.steady_timer(diagnostics.PERIOD, partial(self._survive, self._report))
        poll = partial(self._survive, self._poll)
        self._poller = topics.steady_timer(self._inputs.poll_period, poll)
        count = len(site.anchors)
        node.get_logger().info(f'listening to {count} anchors, solving at {settings.rate:g} Hz')

    def tune(self, settings: Settings) -> None:
        """Use other settings from the next tick on."""
        self._site.check(settings)
        if settings.rate != self._pipeline.settings.rate:
            self._ticker.set_rate(settings.rate)
        self._pipeline.settings = settings

    def _survive(self, work: Callable[[], bool | None]) -> bool:
        try:
            return bool(work())
        except Exception as error:  # the state may be half updated, and tags come back in a tick
            self._pipeline.reset()
            self._diagnostics.internal_error(error, 'all tags were cleared')
            return False

    def _tick(self) -> bool:
        """Take in, estimate and publish. Say whether any tag has a new estimate."""
        began, cpu = time.monotonic(), time.thread_time()
        self._inputs.collect()
        tick = now(self._node)
        estimates = self._pipeline.step(tick)
        sound = finite(estimates)
        self._outputs.publish(sound, tick)
        if len(sound) < len(estimates):
            names = listed(sorted(set(estimates.target) - set(sound.target)))
            error = FloatingPointError(f'tag {names} is not finite')
            self._diagnostics.internal_error(error, 'an estimate was withheld')
        elif self._site.bodies and len(sound):
            self._bodies.publish(sound)
        self._picture.draw()
        self._keep_pace(time.monotonic() - began, time.thread_time() - cpu)
        return len(estimates) > 0

    def _keep_pace(self, duration: float, cost: float) -> None:
        """After an overrun, leave a period to the messages and services that wait."""
        if self._overruns.add(duration, cost, 1 / self._pipeline.settings.rate):
            self._ticker.restart()
            self._pipeline.health.note(Fault.OVERRUN, '', detail=f'{duration * 1e3:.0f} ms')

    def _poll(self) -> None:
        self._inputs.poll()
        self._poller.timer_period_ns = round(self._inputs.poll_period * 1e9)

    def _report(self) -> None:
        tags = self._pipeline.tags()
        advice = self._overruns.advice(1 / self._pipeline.settings.rate, len(tags[Status.LOCATED]))
        self._diagnostics.report(tags, self._surroundings(tags), {Fault.OVERRUN: advice})
        self._outputs.tidy(tags)
        self._picture.draw()  # also while /clock is paused

    def _surroundings(self, tags: dict[Status, list[str]]) -> Iterator[Finding]:
        """Yield the findings that only a running node can have."""
        settings, clock = self._pipeline.settings, self._node.get_clock().now().nanoseconds
        # A player holds the clock at its start until it has found us.
        if clock == self._clock_was and (not clock or self._pipeline.attempts):
            yield Fault.PAUSED.finding()
        self._clock_was, self._reports = clock, self._reports + 1
        if lost := self._pipeline.lost():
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
