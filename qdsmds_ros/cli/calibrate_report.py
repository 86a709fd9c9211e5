"""The report of `qdsmds calibrate`."""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.geometry import rpy_from_rotation
from qdsmds_ros.core.calibration.fit import SHIFT, TURN
from qdsmds_ros.core.calibration.procedure import Calibration, Verdict
from qdsmds_ros.core.findings.faults import Finding

_DETAILED = 12  # anchors; of a larger site, those that fitted worst
_KINDS = ('orientation', 'position', 'range offset', 'range scale', 'noise')
_REASONS = {
    Verdict.UNDETERMINED: 'this walk does not determine it',
    Verdict.INSIGNIFICANT: 'the change is within its uncertainty',
    Verdict.UNPROVEN: 'the change does not clearly help in parts of the walk left out of the fit',
}
_ASSUMED = 'No pose can mend that; the new file and the figures below assume that you have.'
_OUTCOMES = {
    'upside_down': 'The new file turns it over.',
    'swapped': 'The new file does.',
    'height': 'Ranges that read long explain that too. Use the new file if the height is right.',
    'flat': 'Ranges that read long explain that too. Use the new file if they are level.',
    'place_or_offsets': 'The walk cannot tell. Use the new file if the positions are right.',
    'clockwise': _ASSUMED,
    'downward': _ASSUMED,
    'flipped': _ASSUMED,
}


def report(result: Calibration, given: int) -> str:
    """Sum up a calibration from `given` measurements, and say what changed for each anchor."""
    places, count = len(np.unique(result.walk.place)), len(result.anchors)
    lines = [
        f'Fitted to {len(result.walk):,} of {given:,} measurements, spread over {places} places.'
    ]
    lines += [f'Found: {finding}. {_outcome(result, finding)}' for finding in result.findings]
    changed = (result.verdicts == Verdict.CHANGED).sum(0)
    parts = [f'{kind} of {number}' for kind, number in zip(_KINDS, changed, strict=True) if number]
    nothing = 'nothing else' if result.findings else 'nothing'
    lines += [f'Changed, of {count} anchors: {", ".join(parts) or nothing}.']
    if result.position_errors and np.isfinite(result.position_errors).any(1).all():
        before, after = np.nanmedian(result.position_errors, axis=1)
        lines += [f'Median error of single fixes, where not fitted: {before:.3f} -> {after:.3f} m']
    sizes = result.residual_sizes()
    badness = np.nan_to_num(sizes[0] / (np.nan_to_num(sizes[1]).mean(0) + 1e-9)).max(1)
    for row in sorted(np.argsort(-badness, kind='stable')[:_DETAILED]):
        lines += ['', f'Anchor {result.anchors.id[row]}']
        lines += [f'  {line}' for line in _anchor(result, row, sizes)]
    if count > _DETAILED:
        lines += ['', f'The other {count - _DETAILED} anchors fitted better to begin with.']
    lines += [
        '',
        '+/- is one standard deviation. Residuals are robust deviations, before -> after,',
        'in parts of the walk that were left out of the fit.',
    ]
    return '\n'.join(lines)


def _outcome(result: Calibration, finding: Finding) -> str:
    if finding.kind == 'swapped' and len(finding.anchors) > 2:
        return 'This walk cannot tell which, so nothing was changed; --truth can.'
    if finding.kind != 'moved':
        return _OUTCOMES[finding.kind]
    moved = result.verdicts[result.anchors.id == finding.anchors[0], SHIFT] == Verdict.CHANGED
    return 'The new file moves it.' if moved else 'The new file keeps it; --positions moves it.'


def _anchor(result: Calibration, row: int, sizes: list[Floats]) -> list[str]:
    own = (result.walk.anchor == row).any()
    if not (own or (result.walk.reference == row).any()):
        return ['kept as it was: not heard on this walk']
    change, std, anchors = result.changes[row], result.std[row], result.anchors
    turn, doubt = np.degrees(np.linalg.norm([change[:3], std[:3]], axis=1))
    orientation = f'turn by {turn:.2f} +/- {doubt:.2f} deg'
    if result.verdicts[row, TURN] == Verdict.CHANGED:
        rpy = np.degrees(rpy_from_rotation(anchors.rotation[[row]]))[0]
        orientation += ', to roll {:.1f}, pitch {:.1f}, yaw {:.1f}'.format(*rpy)
    fitted = [
        orientation,
        'move by ({:+.3f}, {:+.3f}, {:+.3f})'.format(*change[3:6])
        + f' +/- {np.linalg.norm(std[3:6]):.3f} m',
        f'{change[6]:+.3f} +/- {std[6]:.3f} m',
        f'{change[7]:+.2%} +/- {std[7]:.2%}',
        _sizes(np.array([anchors.range_std[row], anchors.angle_std[row]])),
    ]
    lines = []
    for name, text, number in zip(_KINDS, fitted, result.verdicts[row], strict=True):
        if (verdict := Verdict(number)) is Verdict.CHANGED:
            lines.append(f'{name:<13}changed: {text}')
        elif verdict is not Verdict.NOT_FITTED:
            lines.append(
                f'{name:<13}kept: {_REASONS[verdict]}' + f' (fit: {text})' * (name != 'noise')
            )
    lack = 'the links have none to spare' if own else 'it is only a reference'
    residuals = _sizes(*[size[row] for size in sizes]) or f'none: {lack}'
    return [*lines, f'{"residuals":<13}{residuals}']


def _sizes(*pairs: Floats) -> str:
    """Write deviations of range and angle, with arrows between several of each."""
    ranges, angles = np.transpose(pairs)
    parts = [('range', ranges, '.3f', 'm'), ('angle', np.degrees(angles), '.2f', 'deg')]
    return ', '.join(
        f'{name} {" -> ".join(format(value, form) for value in values)} {unit}'
        for name, values, form, unit in parts
        if not np.isnan(values).any()
    )
