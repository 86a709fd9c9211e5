"""The report of `qdsmds calibrate`."""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.geometry import rpy_from_rotation
from qdsmds_ros.core.calibration.faults import Kind, Mistake
from qdsmds_ros.core.calibration.procedure import Calibration, Verdict

_MISTAKES = {
    Kind.UPSIDE_DOWN: 'Anchor {} looks upside down; the new file turns it over.',
    Kind.SWAPPED: 'The ids of anchors {} and {} look swapped; the new file exchanges their poses.',
    Kind.MIRRORED_AZIMUTH: (
        "Anchor {} has a mirrored azimuth. No pose can mend that: flip the azimuth's sign in the "
        'driver or the mapping. The figures below assume that you have.'
    ),
    Kind.MIRRORED_ELEVATION: (
        'Anchor {} has a mirrored elevation. No pose can mend that: flip the '
        "elevation's sign in the driver or the mapping. The figures below assume that you have."
    ),
}
_REASONS = {
    Verdict.UNDETERMINED: 'this walk does not determine it',
    Verdict.INSIGNIFICANT: 'the change is within its uncertainty',
    Verdict.RESIDUALS: 'the change does not clearly lower the residuals in places left out',
    Verdict.POSITIONS: 'the change does not clearly improve positions in places left out',
    Verdict.UNPROVEN: 'errors vary from place to place, so the change needs --truth to prove it',
}


def report(result: Calibration) -> str:
    """Say what is wrong, what changed and how surely, and how well each anchor fits."""
    places = len(np.unique(result.walk.place))
    lines = [f'Fitted to {len(result.walk):,} measurements in {places} places.']
    lines += [_mistake(result, mistake) for mistake in result.mistakes]
    sizes = result.residual_sizes()
    for row, name in enumerate(result.anchors.id):
        lines += ['', f'Anchor {name}', *[f'  {line}' for line in _anchor(result, row, sizes)]]
    lines += [
        '',
        '+/- is one standard deviation, from the spread between places. Residuals are robust',
        'standard deviations in places left out of the fit, before -> after.',
    ]
    if result.position_errors and np.isfinite(result.position_errors).any(1).all():
        before, after = np.nanmedian(result.position_errors, axis=1)
        lines += [f'Median error of single fixes in those places: {before:.3f} -> {after:.3f} m']
    return '\n'.join(lines)


def _mistake(result: Calibration, mistake: Mistake) -> str:
    text = _MISTAKES[mistake.kind].format(*result.anchors.id[list(mistake.rows)])
    elevations = result.walk.elevation[result.walk.anchor == mistake.rows[0]]
    if mistake.kind is Kind.MIRRORED_AZIMUTH and np.isnan(elevations).all():
        text += ' (With no elevations, an anchor that is upside down looks the same.)'
    return text


def _anchor(result: Calibration, row: int, sizes: tuple[Floats, Floats]) -> list[str]:
    if not (result.walk.anchor == row).any():
        return ['kept as it was: not heard on this walk']
    change, std = result.changes[row], result.std[row]
    turn, doubt = np.degrees(np.linalg.norm([change[:3], std[:3]], axis=1))
    orientation = f'turn by {turn:.2f} +/- {doubt:.2f} deg'
    if result.verdicts[row, 0] == Verdict.CHANGED:
        rpy = np.degrees(rpy_from_rotation(result.anchors.rotation[[row]]))[0]
        orientation += ', to roll {:.1f}, pitch {:.1f}, yaw {:.1f}'.format(*rpy)
    fitted = {
        'orientation': orientation,
        'range offset': f'{change[3]:+.3f} +/- {std[3]:.3f} m',
        'position': 'move by ({:+.3f}, {:+.3f}, {:+.3f})'.format(*change[4:])
        + f' +/- {np.linalg.norm(std[4:]):.3f} m',
        'noise': _sizes(result.noise[row]),
    }
    lines = []
    for (name, text), number in zip(fitted.items(), result.verdicts[row], strict=True):
        if (verdict := Verdict(number)) is Verdict.CHANGED:
            lines.append(f'{name:<13}changed: {text}')
        elif verdict is not Verdict.NOT_FITTED:
            lines.append(f'{name:<13}kept: {_REASONS[verdict]} (fit: {text})')
    residuals = _sizes(*[size[row] for size in sizes]) or 'none: the links have none to spare'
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
