"""The report of `qdsmds survey`."""

import math
from collections.abc import Iterator

import numpy as np

from qdsmds_ros.core.base.geometry import rpy_from_rotation
from qdsmds_ros.core.findings.faults import listed
from qdsmds_ros.core.survey.frame import axes
from qdsmds_ros.core.survey.procedure import Survey
from qdsmds_ros.core.survey.sightings import Known

_DETAILED = 30  # anchors; of a larger site, those that are determined worst


def report(result: Survey, known: Known) -> str:
    """List the anchors with their deviations, and say what was chosen and assumed."""
    ids, found = result.fit.anchors.id, result.determined & ~result.given
    width = max(map(len, ['anchor', *ids]))
    names = ['rows', 'x', 'y', 'z', '+/- m', 'roll', 'pitch', 'yaw', '+/- deg']
    shown = np.lexsort((-result.position_std, result.determined))[:_DETAILED]
    table = [('anchor', names), *[(ids[row], _cells(result, row)) for row in sorted(shown)]]
    lines = [f'{name:<{width}}' + ''.join(f'{cell:>9}' for cell in row) for name, row in table]
    if len(ids) > _DETAILED:
        lines += [f'The other {len(ids) - _DETAILED} anchors are determined better.']
    lines += ['', f'Determined {found.sum()} of {(~result.given).sum()} anchors.']
    if found.any():
        typical = np.median(result.position_std[found])
        lines[-1] += f' Their median standard deviation (+/-) is {typical:.3f} m.'
    if not result.determined.all():
        lines += [f'Not determined: {listed(ids[~result.determined])}.']
        lines[-1] += f' They are left out; {advice(result, known)}.' if result.usable else ''
    return '\n'.join([*lines, *(_notes(result, known) if result.usable else ())])


def advice(result: Survey, known: Known) -> str:
    """Say what would determine more of the anchors, apart from what has been done already."""
    parts, left_out = [], ~result.determined
    if result.misfits.any():
        names = listed(result.fit.anchors.id[result.misfits])
        parts.append(
            f'the measurements of {names} do not fit those of the other anchors, so check for '
            'a faulty module, a wall in the way or a wrong unit'
        )
        left_out &= ~result.misfits & result.usable  # on a small site, one spoils all
    if left_out.any() or not parts:
        parts.append(_more_to_give(result, all(known.coordinates[left_out, 2])))
    return '; for the rest, '.join(parts)


def _more_to_give(result: Survey, heights_given: bool) -> str:
    walk = result.fit.walk
    walked = (walk.other < 0).any()
    wanted = [] if heights_given else ['their heights with --anchors']
    if walked and not result.height_given:
        wanted.append("the tag's height with -p height:=Z")
    record = 'walk a wider loop that turns near each, where it is heard together with others'
    record = record if walked else 'record a walk as well'
    if not wanted or np.isfinite(walk.elevation).any():
        return record
    return f'give {" and ".join(wanted)}, {"and" if walked else "or"} {record}'


def _cells(result: Survey, row: int) -> list[str]:
    anchors, std, turn = result.fit.anchors, result.position_std[row], result.turn_std[row]
    place = [f'{value:.3f}' for value in anchors.position[row].round(3) + 0.0]
    rpy = np.degrees(rpy_from_rotation(anchors.rotation[[row]]))[0].round(1) + 0.0
    angles = [f'{value:.1f}' for value in rpy]
    if not result.determined[row]:
        place = angles = ['-'] * 3
    doubts = [
        'given' if result.given[row] else format(value, form) if value < most else 'open'
        for value, form, most in ((std, '.3f', 10), (math.degrees(turn), '.1f', 45))
    ]
    cells = [str(result.rows[row]), *place, doubts[0]]
    return cells if np.isnan(turn) else [*cells, *angles, doubts[1]]


def _notes(result: Survey, known: Known) -> Iterator[str]:
    walk, rows = result.fit.walk, list(axes(result.fit, result.determined))
    origin, along, aside = result.fit.anchors.id[rows]
    if not (known.coordinates[:, :2].any() or known.oriented.any()):
        yield f'Frame: x = y = 0 at {origin}, x points towards {along}, and z is up.'
    elif result.open_motions:
        yield 'Frame: the known values fix it only in part; the rest is a choice.'
    else:
        yield 'Frame: that of the known anchors.'
    if result.walk_level:
        yield 'The tag fits one height, which is z = 0: run the localizer with height:=0.0.'
    elif not (known.coordinates[:, 2].any() or result.height_given):
        yield 'Up is a guess from the layout and the mounts, and z = 0 is the lowest level seen.'
    if np.isnan(walk.elevation).all() and not known.coordinates[:, 2].all():
        yield 'With no elevations, an anchor under the tag looks like one as far above it.'
    if result.height_std:
        yield (
            f'+/- leaves out the heights, which are good to {result.height_std:.2g} m. That '
            'matters little while tags keep this height; otherwise give them with --anchors.'
        )
    if result.mirrored:
        first, second, third = result.fit.anchors.position[rows]
        side = 'left' if np.cross(second - first, third - first)[2] > 0 else 'right'
        yield (
            f'The mirror image fits as well. Going from {origin} to {along}, {aside} is on the '
            f'{side} here; if it is not on the site, give three anchors in --anchors, or negate y.'
        )
    if result.offset:
        yield f'All ranges read {result.offset:+.2f} m, which the file gives as range_offset.'
