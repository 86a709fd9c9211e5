"""Estimates that use later measurements too, by a two-filter smoother.

Fraser and Potter, IEEE Trans. Automatic Control 14 (4), 1969. After a recording has been located,
the same pipeline goes back through it, as if all tags retraced their paths, and keeps what it has
learnt. Each forward state is combined with what this backward filter predicts for its time.
"""

import copy
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Columns, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.geometry import rotation_from_rpy, wrap_angle
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import Round, replay, steps
from qdsmds_ros.core.pipeline.rooms import Rooms
from qdsmds_ros.core.robot.odometry import Odometry
from qdsmds_ros.core.tracking.roster import Roster

_TURNING = 0.25  # s, between the last tick forward and the first one back
_DILUTION = 2.0  # m, by which a position moves for each metre of a bias, as a rule
_TYPICAL_RANGE = 5.0  # m, by which ranges differ, so that a scale moves a position
_DISAGREEMENT = 16.0  # the chi-square of two positions from which one is wrong: four deviations
_COVER = 0.25  # the weight of the other position then, which puts it at two deviations
_NEAR = 0.5  # s, within which a body's backward pose is of use
_RIDGE = 1e-12 * np.eye(6)  # a known coordinate has no variance
_REVERSED = np.array([1, 1, 1, -1, -1, -1])


@dataclass(eq=False)
class _States(Columns):
    """What a filter believes of n tags."""

    state: Floats  # (n, 6)
    covariance: Floats  # (n, 6, 6)
    lasting: Floats  # (n, 3, 3), what the published covariance adds for biases and rivals
    biases: Floats  # (n, 3), m, taken off its ranges: as a delay, a scale, and links' excesses
    evidence: Floats  # how many spots those were learnt at
    chance: Floats  # of its storey

    @classmethod
    def of(cls, roster: Roster, slots: Ints) -> '_States':
        tracks = roster.tracks.best
        covariance = tracks.covariance.take(slots, -1).transpose(2, 0, 1)
        published = roster.tags.covariance.take(slots, -1) + roster.storeys.spread.take(slots, -1)
        lasting = published.transpose(2, 0, 1) - covariance[:, :3, :3]
        excess = np.bincount(
            roster.links.samples.slot, roster.links.errors.long.excess, len(tracks)
        )
        learnt = roster.errors.biases[slots]
        biases = np.column_stack([learnt.delay, _TYPICAL_RANGE * learnt.scale, excess[slots]])
        state, chance = tracks.state.take(slots, -1).T, roster.storeys.probability[slots]
        return cls(state, covariance, lasting, biases, roster.errors.spots[slots].count(), chance)


class _Tick(NamedTuple):
    now: float
    round: int  # the number of the last one that has been read
    estimates: Estimates  # first the tags, and then the bodies
    states: _States  # of the tags


def smoothed(
    pipeline: Pipeline,
    blocks: Iterable[Measurements],
    after_tick: Callable[[float, Estimates], None] | None = None,
    odometry: Odometry | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> list[tuple[float, Estimates]]:
    """Do what `replay` does, and return each tick's time and its rows with better values.

    The pipeline is left as the way forward has left it. `progress` is that of the way back.
    """
    rounds, ticks = list[Round](), list[_Tick]()

    def keep(now: float, estimates: Estimates) -> None:
        if after_tick:
            after_tick(now, estimates)
        slots = pipeline.roster.find(estimates.target)
        own = estimates[np.arange(len(estimates))]
        ticks.append(
            _Tick(now, len(rounds) - 1, own, _States.of(pipeline.roster, slots[slots >= 0]))
        )

    if sum(map(len, replay(pipeline, blocks, keep, odometry, rounds))):
        _go_back(copy.deepcopy(pipeline), rounds, ticks, odometry, progress)
    return [(tick.now, tick.estimates) for tick in ticks]


def _go_back(
    pipeline: Pipeline,
    rounds: list[Round],
    ticks: list[_Tick],
    odometry: Odometry | None,
    progress: Callable[[float], None],
) -> None:
    """Replay the `rounds` from last to first, and correct the estimates of the `ticks`."""
    pipeline.roster.turn_back()
    pipeline.bodies.reset()
    turn = 2 * ticks[-1].now + _TURNING  # a time t becomes turn - t
    of_round = {tick.round: tick for tick in ticks if len(tick.states)}
    part = np.cumsum(np.diff([each.now for each in rounds], prepend=-np.inf) < 0)
    number = len(rounds) - 1

    def feed(add: Callable[[Measurements], None]) -> Iterator[float]:
        nonlocal number
        for number in reversed(range(len(rounds))):
            progress(1 - number / len(rounds))
            if tick := of_round.get(number):
                _smooth_tags(tick, pipeline, turn)
            rows = Measurements.concatenate(rounds[number].tables)[::-1]
            add(replace(rows, time=turn - rows.time))
            yield turn - rows.time[-1]

    if odometry is not None:
        odometry = replace(odometry, time=turn - odometry.time)[::-1]
    poses = defaultdict(list)  # by body, and by the part between two restarts of the clock
    for now in steps(pipeline, feed, odometry):
        for body in pipeline.tick(now)[1]:
            pose = pipeline.bodies.as_estimates(body)
            poses[body.target, part[number]].append(replace(pose, time=turn - pose.time))
    backward = {key: Estimates.concatenate(each[::-1]) for key, each in poses.items()}
    rooms = Rooms(pipeline.zones)
    for tick in ticks:
        for row in range(len(tick.states), len(rows := tick.estimates)):
            if others := backward.get((rows.target[row], part[tick.round])):
                rows[row : row + 1] = _averaged(rows[row : row + 1], others)
        rooms.refill(rows, np.append(tick.states.chance, np.ones(len(rows) - len(tick.states))))


def _smooth_tags(tick: _Tick, pipeline: Pipeline, turn: float) -> None:
    """Correct a tick's tags by the backward filter, which has seen only the later ticks."""
    roster, estimates = pipeline.roster, tick.estimates
    slots = roster.find(estimates.target[: len(tick.states)])
    time = turn - estimates.time[: len(slots)]
    if not len(rows := (slots >= 0).nonzero()[0]):
        return
    own = slots[rows]
    rows = rows[roster.with_pose()[own] & (roster.tracks.best.time[own] < time[rows])]
    later, tracks = _States.of(roster, slots[rows]), roster.tracks.best[slots[rows]]
    state, covariance = tracks.predicted(time[rows], Bounds(Settings())).merged()
    later.state = state.T * _REVERSED
    later.covariance = covariance.transpose(2, 0, 1) * np.outer(_REVERSED, _REVERSED)
    state, covariance = _combined(tick.states[rows], later)
    bounds = pipeline.settings.bounds
    estimates.position[rows] = state[:, :3].clip(bounds[:3], bounds[3:])
    estimates.covariance[rows], estimates.velocity[rows] = covariance[:, :3, :3], state[:, 3:]
    estimates.velocity_covariance[rows] = covariance[:, 3:, 3:]


def _combined(forward: _States, backward: _States) -> tuple[Floats, Floats]:
    """Return the state and the covariance that both filters give together.

    Where they contradict each other, the tag has jumped or a track is lost. The forward state then
    stays, and its covariance covers the other.
    """
    # As far as the backward filter has more evidence, the forward one has missed its biases.
    newer = (1 - forward.evidence / (backward.evidence + 1e-9)).clip(0)
    missed = newer * np.square(_DILUTION * (backward.biases - forward.biases)).sum(1)
    own = forward.covariance.copy()
    own[:, :3, :3] += missed[:, None, None] * (own[:, :3, :3] > 0) * np.eye(3)
    gap, spread = (backward.state - forward.state)[..., None], own + backward.covariance + _RIDGE
    step, step_t = gap[:, :3], gap[:, :3].swapaxes(1, 2)
    agreeing = step_t @ np.linalg.solve(spread[:, :3, :3], step) < _DISAGREEMENT
    gain = agreeing * own @ np.linalg.inv(spread)
    covariance = own - gain @ own + _RIDGE
    covariance[:, :3, :3] += forward.lasting + _COVER * ~agreeing * step @ step_t
    return forward.state + (gain @ gap)[..., 0], (covariance + covariance.swapaxes(1, 2)) / 2


def _averaged(pose: Estimates, backward: Estimates) -> Estimates:
    """Combine one pose of a body with its `backward` ones, which are in time order."""
    time, after = pose.time[0], int(backward.time.searchsorted(pose.time[0]))
    near = backward[max(after - 1, 0) : after + 1]
    if not len(near := near[abs(near.time - time) < _NEAR]):
        return pose
    position = np.array([np.interp(time, near.time, axis) for axis in near.position.T])
    yaw = np.interp(time, near.time, np.unwrap(near.rpy[:, 2]))
    if not near.time[0] <= time <= near.time[-1]:
        position -= (time - near.time[0]) * near.velocity[0]  # which points backward
    step, covariance = _intersected(
        position - pose.position[0], pose.covariance[0], near.covariance.mean(0)
    )
    [turn], [[variance]] = _intersected(
        wrap_angle(yaw - pose.rpy[:, 2]),
        pose.yaw_std[None] ** 2,
        near.yaw_std.max(keepdims=True)[None] ** 2,
    )
    return replace(
        pose,
        position=pose.position + step,
        covariance=covariance[None],
        velocity=pose.velocity @ rotation_from_rpy([0, 0, turn])[0].T,
        rpy=wrap_angle(pose.rpy + np.array([0, 0, turn])),
        yaw_std=np.sqrt([variance]),
    )


def _intersected(gap: Floats, own: Floats, other: Floats) -> tuple[Floats, Floats]:
    """Return the step towards another estimate that lies a `gap` away, and the new covariance.

    Both share the site's biases. So this is covariance intersection, which counts none twice.
    """
    weight = np.trace(own) / (np.trace(own) + np.trace(other))
    theirs = weight * np.linalg.inv(other)
    covariance = np.linalg.inv((1 - weight) * np.linalg.inv(own) + theirs)
    return covariance @ theirs @ gap, covariance
