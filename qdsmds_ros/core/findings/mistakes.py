"""The mistakes that users really make, each as a change that would undo it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.geometry import best_turn, turn_angle
from qdsmds_ros.core.base.links import AZIMUTH, Links
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.faults import Fault, Finding
from qdsmds_ros.core.findings.views import independent
from qdsmds_ros.core.mds.weighted import qdsmds
from qdsmds_ros.core.solver.refine import refine

LIGHT = 299_792_458.0  # m/s
LEARNT = (Fault.OFFSET, Fault.SCALE)  # by the tags, so that these are no mistakes

_UNITS = {'centimetres (cm)': 0.01, 'millimetres (mm)': 0.001, 'feet (ft)': 0.3048}
_ANGLE_FACTORS = {
    Fault.DEGREES: (math.pi / 180, math.pi / 180),
    Fault.CLOCKWISE: (-1, 1),
    Fault.DOWNWARD: (1, -1),
}
_DELAYS = (-0.6, -0.3, 0.3, 0.5, 0.75, 1.0)  # m
_SCALES = (0.9, 1.3)  # those of WiFi reach the latter
_SCALE_EXCESS = 0.25  # m, of an offset that is as unlikely as a scale is; tuned
_LONGEST_OFFSET = 2.0  # m, beyond which an anchor is not thought to read long or short
_LENIENCY = 9.0  # variances; a pose is fitted to tags that were located without it

_Samples = TypeVar('_Samples', bound=Samples)


@dataclass(frozen=True)
class Mistake:
    """A hypothesis: the anchors and the factors under which the samples would be right."""

    fault: Fault | None  # None: nothing is wrong
    anchors: Anchors
    rows: tuple[int, ...] = ()  # of the anchors that it concerns, unless it concerns all
    detail: str = ''
    factors: tuple[float, float, float] = (1, 1, 1)  # on those anchors' range and angles
    fitted: int = 0  # how many of its values come from the samples
    excess: float = 0.0  # m of range offset that make it less likely, as a very long one does
    of_differences: float = 1.0  # the factor on all range differences
    step: tuple[float, float] = (0.0, 0.0)  # a time, and the metres that its anchor gained then

    @property
    def is_convention(self) -> bool:
        """Say whether it is one of a few choices, with no value that comes from the samples."""
        return not self.fitted and self.fault not in LEARNT

    @property
    def unit(self) -> float:
        """Return the metres in the unit of the ranges or the anchors that it names, or one."""
        return _UNITS.get(self.detail, 1.0)

    def finding(self) -> Finding:
        """Put it into words."""
        assert self.fault is not None
        return self.fault.finding(self.detail, self.anchors.id[list(self.rows)])

    def affects(self, time: Floats, paired: Bools) -> Bools:
        """Mark the lengths that come after its step; if that is a clock's, the `paired` ones."""
        return (time >= self.step[0]) & (paired | (self.fault is not Fault.CLOCK_OFFSET))

    def undone(self, samples: _Samples) -> _Samples:
        """Return the samples as they should have been sent."""
        concerned = np.isin(samples.anchor, self.rows) if self.rows else True
        ranges, azimuths, elevations = (np.where(concerned, each, 1) for each in self.factors)
        paired = samples.reference >= 0
        side = 1 * concerned - np.isin(samples.reference, self.rows)
        gained = self.step[1] * side * self.affects(samples.time, paired)
        return replace(
            samples,
            range=samples.range * np.where(paired, self.of_differences, ranges) - gained,
            azimuth=samples.azimuth * azimuths,
            elevation=samples.elevation * elevations,
        )

    def links(self, samples: Samples) -> Links:
        """Return the links under this hypothesis.

        Differences that are made small fit a tag amid its anchors whatever they were. So they
        are judged in the unit in which they came, and so are ranges that came in the same.
        """
        samples = self.undone(samples)
        lengths = self.anchors.lengths(samples.anchor, samples.reference, samples.range)
        alike = (samples.reference >= 0) | (self.factors[0] == self.of_differences)
        shrunk = np.where(alike, min(abs(self.of_differences), 1), 1)
        samples = replace(samples, range=lengths, range_std=samples.range_std * shrunk)
        return independent(Links.from_samples(samples, self.anchors)[0])


def offset(anchors: Anchors, delay: float) -> Mistake:
    """Return an offset of all ranges. Tags learn that, but it must not pass for a mistake."""
    delay = float(np.clip(delay, min(_DELAYS), max(_DELAYS)))
    return Mistake(Fault.OFFSET, replace(anchors, range_offset=anchors.range_offset + delay))


def scaled(anchors: Anchors, delay: float, scale: float) -> Mistake:
    """Return an offset and a scale of all ranges. Tags learn both."""
    anchors = offset(anchors, delay).anchors
    factor = anchors.range_scale * np.clip(scale, *_SCALES)
    return Mistake(Fault.SCALE, replace(anchors, range_scale=factor), excess=_SCALE_EXCESS)


def unequal_offsets(
    anchors: Anchors, rows: list[int], offsets: Floats, *, of_clocks: bool
) -> Mistake:
    """Return the mistake that each of these `rows` has a range offset of its own.

    Offsets `of_clocks` may be of any size, and what they all share cannot be seen.
    """
    if of_clocks:
        offsets = offsets - np.median(offsets)
    else:
        offsets = offsets.clip(-_LONGEST_OFFSET, _LONGEST_OFFSET)
    return Mistake(
        Fault.UNEQUAL_OFFSETS,
        anchors.changed(rows, range_offset=anchors.range_offset[rows] + offsets),
        tuple(rows),
        f'{offsets.min():+.1f} to {offsets.max():+.1f} m',
        fitted=len(rows) - of_clocks,
        excess=0 if of_clocks else max(abs(offsets).max() - max(_DELAYS), 0),
    )


def moved(anchors: Anchors, row: int, place: Floats, delay: float = 0.0) -> Mistake:
    """Return the mistake that one anchor is at another `place`, and all ranges have a `delay`."""
    detail = 'it fits at ({:.1f}, {:.1f}, {:.1f})'.format(*place)
    detail += f', {np.linalg.norm(place - anchors.position[row]):.1f} m from its place in the file'
    anchors = offset(anchors, delay).anchors.changed(row, position=place)
    return Mistake(Fault.MOVED, anchors, (row,), detail, fitted=3, excess=_second_fault(delay))


def biased(anchors: Anchors, row: int, since: float, size: float, delay: float = 0.0) -> Mistake:
    """Return the mistake that one anchor reads long `since` some time, and all have a `delay`."""
    always = math.isinf(since)
    return Mistake(
        Fault.BIASED,
        offset(anchors, delay).anchors,
        (row,),
        f'ranges read {size:+.2f} m',
        fitted=1 if always else 2,
        excess=_second_fault(delay) + always * max(abs(size) - max(_DELAYS), 0),
        step=(since, size),
    )


def with_delay(mistake: Mistake, given: Anchors, delay: float) -> Mistake:
    """Return a `mistake` in the `given` anchors' poses, together with a `delay` of all ranges."""
    anchors = replace(mistake.anchors, range_offset=offset(given, delay).anchors.range_offset)
    return replace(mistake, anchors=anchors, excess=_second_fault(delay))


def late(anchors: Anchors, row: int, since: float, size: float) -> Mistake:
    """Return the mistake that one anchor's arrivals are `size` metres late `since` some time."""
    fitted, step = 1 if math.isinf(since) else 2, (since, size)
    return Mistake(Fault.CLOCK_OFFSET, anchors, (row,), lateness(size), fitted=fitted, step=step)


def lateness(metres: float) -> str:
    """Put a clock's offset into words."""
    return f'its arrivals read {metres:+.2f} m, or {metres / LIGHT * 1e9:+.1f} ns'


def _second_fault(delay: float) -> float:
    """Return the excess of a common delay. Modules that were never calibrated mostly read long."""
    return max(delay / 2, -delay)


def conventions(anchors: Anchors, suspects: Sequence[int], samples: Samples) -> Iterator[Mistake]:
    """Yield the mistakes that need no fit: of all anchors alike, and of each of the `suspects`."""
    paired = samples.reference >= 0
    ranged = np.isfinite(samples.range[~paired]).any()
    for unit, metres in _UNITS.items():
        if ranged:
            yield (mistake := Mistake(Fault.RANGE_UNIT, anchors, (), unit, (metres, 1, 1)))
            if paired.any():
                yield replace(mistake, of_differences=metres)
        shrunk = replace(anchors, position=anchors.position * metres)
        yield Mistake(Fault.ANCHOR_UNIT, shrunk, (), unit)
    for delay in _DELAYS if ranged else ():
        yield offset(anchors, delay)
    if paired.any():
        yield Mistake(Fault.FLIPPED, anchors, of_differences=-1)
    # Radians taken for degrees would lay all rays on boresights, which often do meet.
    too_large = samples.anchor[(abs(samples.azimuth) > 2 * math.pi) | (abs(samples.elevation) > 2)]
    aimed = samples.anchor[np.isfinite(samples.azimuth) | np.isfinite(samples.elevation)]
    arrays = [row for row in suspects if row in aimed]
    for rows in [(), *[(row,) for row in arrays]] if len(aimed) else []:
        for fault, factors in _ANGLE_FACTORS.items():
            if fault is not Fault.DEGREES or np.isin(too_large, rows or too_large).any():
                yield Mistake(fault, anchors, rows, '', (1, *factors))
    for row in arrays:
        rotation = anchors.rotation[row] * [1, -1, -1]
        yield Mistake(Fault.UPSIDE_DOWN, anchors.changed(row, rotation=rotation), (row,))
    for pair in itertools.combinations(sorted(suspects), 2):
        both, others = list(pair), anchors[np.array(pair[::-1])]
        swapped = anchors.changed(both, position=others.position, rotation=others.rotation)
        yield Mistake(Fault.SWAPPED, swapped, pair, ' and '.join(anchors.id[both]))


def poses(
    anchors: Anchors, row: int, view: Links, position: Floats, paired: Bools
) -> Iterator[Mistake]:
    """Yield fits of one anchor's place, turn and delay to its `view` of tags at `position`.

    The ranges that are marked as `paired` were worked out from differences.
    """
    rays, arm = view.rays, position - view.rays.origin
    distance = np.linalg.norm(arm, axis=0)

    # Seen from the tags, the anchor is one more tag.
    back = Links(replace(rays, origin=position, direction=-rays.direction), np.array([len(rays)]))
    back, anywhere = back.scaled(np.full((2, 1), _LENIENCY)), Bounds(Settings())
    start = qdsmds(back, anywhere, runs=2).nearest(rays.origin[:, :1])
    place = refine(back, start, anywhere, tolerance=0.1, steps=8).position[:, 0]
    yield moved(anchors, row, place)

    for delayed, rows in ((biased, (rays.weight[0] > 0) & ~paired), (late, paired)):
        if rows.any():
            yield delayed(anchors, row, *_onset(rays.time[rows], (rays.range - distance)[rows]))

    if (aimed := rays.measured & AZIMUTH > 0).any():
        arm -= rays.up * (arm * rays.up).sum(0) * (view.quantities[1] == 1)
        expected = arm / (np.linalg.norm(arm, axis=0) + 1e-9)
        turn = best_turn(rays.direction.T[aimed], expected.T[aimed])
        turned = anchors.changed(row, rotation=turn @ anchors.rotation[row])
        yield Mistake(
            Fault.TURNED, turned, (row,), f'{math.degrees(turn_angle(turn)):.0f}', fitted=3
        )


def _onset(times: Floats, errors: Floats) -> tuple[float, float]:
    """Return when range `errors` step away from zero, and by how much, by least deviations."""
    starts = np.append(-math.inf, np.unique(times)[1:])
    after = times >= starts[:, None]
    sizes = np.array([np.median(errors[each]) for each in after])
    best = abs(errors - after * sizes[:, None]).sum(1).argmin()
    return starts[best], sizes[best]
