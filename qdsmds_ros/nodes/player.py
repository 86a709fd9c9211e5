"""`player_node`: publishes a recording on the anchor topics."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rosgraph_msgs.msg import Clock as ClockMessage

from qdsmds_ros.core.base.errors import ConfigurationError, InputError
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.options import Options, option
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.recordings import read_positions
from qdsmds_ros.io.sorting import one_after_another
from qdsmds_ros.io.sources.opening import read_recording
from qdsmds_ros.io.text.encodings import InputWarning
from qdsmds_ros.nodes.drawing.stage import Stage
from qdsmds_ros.nodes.ros.parameters import declare
from qdsmds_ros.nodes.ros.runner import run
from qdsmds_ros.nodes.ros.stamps import now, stamp_from_seconds
from qdsmds_ros.nodes.sources import AnchorPublishers, TruthPublisher

Timed = TypeVar('Timed', Measurements, Positions)

# In real seconds.
_STEP = 0.01
_LONGEST_STEP = 0.05  # our own clock waits for a busy machine, so that no burst overflows a queue
_SETTLING = 1.0  # discovery is done once no subscriber has come or gone for this long
# In the recording's seconds.
_LONGEST_SILENCE = 5.0
_LATEST_STAMP = 2.0**31 - 1e4


@dataclass(frozen=True)
class PlayerOptions(Options):
    """What to play, and how."""

    measurements_file: str = option('', "The recording: CSV, a bag, or a device's log.")
    mapping: str = option('', 'A preset or YAML file that says how to read it.')
    anchors_file: str = option('', "The anchors, if the recording's headings name them.")
    truth_file: str = option('', 'CSV file of true positions; empty for none.')
    world_frame: str = option('map', 'Frame of the ground truth.')
    speed: float = option(1.0, 'Seconds of the recording in each real second.', (0.01, 1000))
    loop: bool = option(False, 'Start again at the end, rather than exit.')


class _Tape:
    """One pass through a recording, read a block at a time."""

    def __init__(self, blocks: Iterator[Measurements]) -> None:
        self._blocks = blocks
        self._block: Measurements | None = next(self._blocks)
        self.position = self.last_heard = float(self._block.time[0])

    @property
    def next_time(self) -> float | None:
        return None if self._block is None else float(self._block.time[0])

    def advance(self, seconds: float) -> list[Measurements]:
        """Move on, and return the rows that were passed."""
        self.position += seconds
        passed = []
        while self._block is not None and self._block.time[0] <= self.position:
            count = int(np.searchsorted(self._block.time, self.position, 'right'))
            passed.append(self._block[:count])
            self.last_heard = float(self._block.time[count - 1])
            self._block = self._block[count:] or next(self._blocks, None)
        return passed


class Player(Node):
    """Plays a recording once someone listens, and cuts long silences short.

    Stamps are moved to the present. With `use_sim_time` they stay as recorded and the player
    publishes `/clock`, so that tags move at their true speed however fast it plays.
    """

    def __init__(self, **node_arguments: Any) -> None:
        """Check the files, and advertise a topic for each anchor in the recording."""
        super().__init__('player', **node_arguments)
        self._options = options = declare(self, PlayerOptions)
        file = options.anchors_file
        self._site = read_anchors(file, placed=False) if file else None
        anchors, first, last = _extent(self._read(), options.measurements_file)
        self._offset = 0.0 if first > 0 and last < _LATEST_STAMP else 1 - first
        self._truth = read_positions(options.truth_file) if options.truth_file else None
        self._tape = self._rewound()

        self._anchors = AnchorPublishers(self, anchors)
        places = self._truth.position if self._truth else ()
        stage = Stage.of(self._site) if self._site else Stage.around(places)
        self._truth_publisher = TruthPublisher(self, options.world_frame, stage)
        simulated = self.get_parameter('use_sim_time').value
        self._clock_topic = (
            self.create_publisher(ClockMessage, '/clock', 10) if simulated else None
        )
        self._subscriptions_seen = 0
        self._playing = False
        self._since = time.monotonic()
        self.get_logger().info(
            f'{last - first:.1f} s from {len(anchors)} anchors; waiting for a subscriber'
        )
        self.create_timer(_STEP, self._step, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _read(self) -> Iterator[Measurements]:
        options = self._options
        if not options.measurements_file:
            raise ConfigurationError(
                "parameter 'measurements_file' is ''; give a recording's path"
            )
        known = self._site or ()
        return one_after_another(read_recording(options.measurements_file, options.mapping, known))

    def _rewound(self) -> _Tape:
        with warnings.catch_warnings():
            warnings.simplefilter('ignore', InputWarning)  # the first reading gave them
            return _Tape(self._read())

    def _step(self) -> None:
        elapsed = time.monotonic() - self._since
        if not self._playing:
            self._await_subscribers(elapsed)
            return
        self._since += elapsed
        if self._clock_topic:
            elapsed = min(elapsed, _LONGEST_STEP)
        self._play(elapsed * self._options.speed)
        self._cut_silence()

    def _await_subscribers(self, unchanged_for: float) -> None:
        self._tell_time()
        count = self._anchors.subscriptions()
        if count != self._subscriptions_seen:
            self._subscriptions_seen, self._since = count, time.monotonic()
        elif count and unchanged_for > _SETTLING:
            self._playing, self._since = True, time.monotonic()
            self.get_logger().info(f'playing {self._options.measurements_file}')

    def _play(self, seconds: float) -> None:
        before = self._tape.position
        passed = self._tape.advance(seconds)
        if passed:
            self._anchors.publish(self._stamped(Measurements.concatenate(passed)))
        self._tell_time()  # afterwards, so that a tick at this time finds its measurements
        if self._truth:
            start, stop = np.searchsorted(self._truth.time, [before, self._tape.position])
            if stop > start:
                self._truth_publisher.publish(self._stamped(self._truth[start:stop]))

    def _cut_silence(self) -> None:
        """Skip to the next row once a silence has lasted, or end the pass if there is none."""
        tape = self._tape
        silence = tape.position - tape.last_heard
        if tape.next_time is not None:
            if silence > _LONGEST_SILENCE:
                tape.position = tape.next_time
                self._tell_time()
        elif silence > max(1.0, self._options.speed):  # time for the last rows to be solved
            if not self._options.loop:
                self.get_logger().info('the recording has ended')
                raise SystemExit(0)
            self._tape = self._rewound()
            self._tell_time()  # a jump of the clock must precede the measurements that follow it

    def _tell_time(self) -> None:
        if self._clock_topic:
            stamp = stamp_from_seconds(self._tape.position + self._offset)
            self._clock_topic.publish(ClockMessage(clock=stamp))

    def _stamped(self, rows: Timed) -> Timed:
        if self._clock_topic:
            return replace(rows, time=rows.time + self._offset)
        step_began = now(self) - (time.monotonic() - self._since)
        age = (self._tape.position - rows.time) / self._options.speed
        return replace(rows, time=step_began - age)


def _extent(blocks: Iterator[Measurements], path: str) -> tuple[list[str], float, float]:
    """Read a recording through, and return its anchors and its first and last time."""
    anchors: set[str] = set()
    first, last = np.inf, -np.inf
    for block in blocks:
        anchors.update(block.anchor)
        first, last = min(first, float(block.time[0])), float(block.time[-1])
    if not anchors:
        raise InputError(f'{path} holds no measurements; add rows below its header')
    return sorted(anchors), first, last


def main(args: list[str] | None = None) -> int:
    """Run the node."""
    return run(Player, args)
