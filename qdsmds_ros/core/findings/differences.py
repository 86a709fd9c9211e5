"""The mistakes that only range differences have: a wrong unit, and clocks that are far apart."""

from collections.abc import Iterator

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.findings.mistakes import LIGHT, Mistake, unequal_offsets

_UNITS = {
    'seconds (s)': LIGHT,
    "times at the speed of sound ('speed: 343')": 343 / LIGHT,
    'microseconds (us)': LIGHT * 1e-6,
    'nanoseconds (ns), or feet (ft)': LIGHT * 1e-9,  # which differ by under 2 %
    'centimetres (cm)': 0.01,
    'counts of 15.65 ps (dw1000)': LIGHT / (128 * 499.2e6),
    'millimetres (mm)': 0.001,
    'picoseconds (ps)': LIGHT * 1e-12,
}
_PLAUSIBLE = (0.05, 1.2)  # of their baselines, the size of the longer differences


def units(anchors: Anchors, samples: Samples) -> Iterator[Mistake]:
    """Yield the units in which the differences are of about the size of their baselines."""
    if len(shares := _shares(anchors, samples)):
        size = np.percentile(shares, 75)
        for unit, metres in _UNITS.items():
            if _PLAUSIBLE[0] < size * metres < _PLAUSIBLE[1]:
                yield Mistake(Fault.DIFFERENCE_UNIT, anchors, (), unit, of_differences=metres)


def unsynchronized(anchors: Anchors, samples: Samples) -> Iterator[Mistake]:
    """Yield the offsets that would put the tags amid their anchors, if many differences are long.

    That is a start for clocks that are off by more than a fit can find by small steps.
    """
    if len(shares := _shares(anchors, samples)) and np.mean(shares > _PLAUSIBLE[1]) > 0.1:
        paired = samples[samples.reference >= 0]
        rows, ends = np.unique([paired.anchor, paired.reference], return_inverse=True)
        anchor, reference = ends.reshape(2, -1)
        incidence = np.eye(len(rows))[anchor] - np.eye(len(rows))[reference]
        values = anchors.differences(paired.anchor, paired.reference, paired.range)
        offsets = np.linalg.lstsq(incidence, values, rcond=None)[0]
        yield unequal_offsets(anchors, rows.tolist(), offsets, of_clocks=True)


def _shares(anchors: Anchors, samples: Samples) -> Floats:
    """Return the size of each difference, over the distance between its anchors."""
    paired = samples[samples.reference >= 0]
    baseline = anchors.position[paired.anchor] - anchors.position[paired.reference]
    values = anchors.differences(paired.anchor, paired.reference, paired.range)
    return abs(values) / (np.linalg.norm(baseline, axis=1) + 1e-9)
