"""Fitting a mistake's values together with the tags.

Rival mistakes can be compared only once each has had the chance to fit as well as it can.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.findings.anchor_errors import BY_LENGTH, common_step
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.findings.mistakes import (
    LEARNT,
    Mistake,
    biased,
    late,
    moved,
    offset,
    scaled,
    unequal_offsets,
    with_delay,
)
from qdsmds_ros.core.findings.views import sides
from qdsmds_ros.core.models.measurements import by_anchor, by_reference
from qdsmds_ros.core.solver.likelihood import Likelihood

_HELD = (Fault.TURNED, Fault.SWAPPED)  # of which only the offset that all ranges share is fitted
ADJUSTABLE = (
    *_HELD,
    Fault.MOVED,
    Fault.BIASED,
    Fault.CLOCK_OFFSET,
    *LEARNT,
    Fault.UNEQUAL_OFFSETS,
)


def adjusted(
    mistake: Mistake, given: Mistake, links: Links, position: Floats, bounds: Bounds | None
) -> Mistake:
    """Return a `mistake` of the site as `given` after one Gauss-Newton step.

    Its `links` put the tags at `position`. Without `bounds`, that is known to be the truth.
    """
    fit = Likelihood(links, position)
    scale = np.tile(1 + links.total(fit.chi2.sum(0)), (2, 1))  # a poor snapshot counts less
    fit = fit.reweighted(links.scaled(scale / np.median(scale)), np.ones(len(links.rays)))
    rows, rays = list(mistake.rows), links.rays
    offsets = mistake.anchors.range_offset - given.anchors.range_offset
    by_offset = BY_LENGTH * links.ranged
    if mistake.fault is Fault.OFFSET:
        return offset(given.anchors, offsets[0] + common_step(fit, by_offset, bounds)[0])
    if mistake.fault is Fault.SCALE:
        by_scale = by_offset * fit.sight.distance
        step = common_step(fit, np.concatenate([by_offset, by_scale], axis=1), bounds)
        scale = mistake.anchors.range_scale[0] / given.anchors.range_scale[0]
        return scaled(given.anchors, offsets[0] + scale * step[0], scale * (1 + step[1]))
    side = np.array([sides(rays, row) for row in rows])
    if mistake.fault is Fault.UNEQUAL_OFFSETS:
        sizes = offsets[rows] + common_step(fit, BY_LENGTH * side, bounds)
        return unequal_offsets(given.anchors, rows, sizes, of_clocks=not links.ranged.any())
    # Any site may have an offset that all share, so one anchor's fault need not explain that too.
    if mistake.fault in _HELD:
        return with_delay(
            mistake, given.anchors, offsets[0] + common_step(fit, by_offset, bounds)[0]
        )
    if mistake.fault is Fault.MOVED:
        by_other_end = by_reference(fit.sight)
        by_place = by_anchor(fit.sight, fit.jacobian)[0] * (side > 0) - by_other_end * side
        step = common_step(fit, np.concatenate([by_place, by_offset], axis=1), bounds)
        place = mistake.anchors.position[rows[0]] + step[:3]
        return moved(given.anchors, rows[0], place, offsets[0] + step[3])
    by_size = BY_LENGTH * side * mistake.affects(rays.time, links.paired)
    since, size = mistake.step
    if mistake.fault is Fault.CLOCK_OFFSET:
        return late(given.anchors, rows[0], since, size + common_step(fit, by_size, bounds)[0])
    step = common_step(fit, np.concatenate([by_size, by_offset], axis=1), bounds)
    return biased(given.anchors, rows[0], since, size + step[0], offsets[0] + step[1])
