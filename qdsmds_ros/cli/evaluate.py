"""Score estimates against ground truth."""

import argparse
import itertools
import math

import numpy as np

from qdsmds_ros.cli.figures import check_plot, save
from qdsmds_ros.core.base.errors import ConfigurationError, InputError, warn
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.findings.evaluation import (
    MAX_GAP,
    Errors,
    errors_against_truth,
    rows_by_target,
    score,
)
from qdsmds_ros.core.findings.faults import listed
from qdsmds_ros.io.recordings import read_positions
from qdsmds_ros.io.text.shown import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's arguments."""
    parser.add_argument('estimates', metavar='ESTIMATES', help='CSV, as written by locate')
    parser.add_argument('--truth', required=True, metavar='FILE', help='CSV: time,target,x,y,z')
    parser.add_argument(
        '--max-gap',
        type=float,
        default=MAX_GAP,
        metavar='SECONDS',
        help='the longest gap in the truth to interpolate across (default: %(default)s)',
    )
    parser.add_argument('--plot', metavar='FILE', help='draw tracks and errors: PNG, SVG or PDF')


def run(arguments: argparse.Namespace) -> int:
    """Print the errors, overall and by target."""
    if not arguments.max_gap >= 0:
        raise ConfigurationError(f'--max-gap is {arguments.max_gap:g}; use zero or more seconds')
    check_plot(arguments.plot, None, arguments.estimates, arguments.truth)
    estimates, truth = read_positions(arguments.estimates), read_positions(arguments.truth)
    estimates = _as_in_truth(estimates, truth)
    errors = errors_against_truth(estimates, truth, arguments.max_gap)
    if len(errors) < len(estimates):
        cause = _why_unscored(estimates, truth, arguments.max_gap)
        if not len(errors):
            raise InputError(f'no estimate can be scored against {arguments.truth}: {cause}')
        warn(f'{len(estimates) - len(errors)} of {len(estimates)} estimates not scored: {cause}')
    if missed := set(truth.target) - set(estimates.target):
        warn(f'no estimates of {listed(map(repr, sorted(missed)))}')
    if arguments.plot:
        from qdsmds_ros.cli.error_plot import draw

        save(draw(estimates, truth, errors), arguments.plot)
    print(_table(errors))
    return 0


def _as_in_truth(estimates: Positions, truth: Positions) -> Positions:
    """Leave out the tags, if the truth is that of bodies alone."""
    known = set(truth.target)
    if all(name.startswith('body_') for name in known) and known & set(estimates.target):
        return estimates[np.array([name.startswith('body_') for name in estimates.target])]
    return estimates


def _why_unscored(estimates: Positions, truth: Positions, max_gap: float) -> str:
    if unknown := set(estimates.target) - set(truth.target):
        has, lacks = (listed(map(repr, sorted(ids))) for ids in (set(truth.target), unknown))
        return f'the truth has {has} but not {lacks}; check the ids'
    spans = [f'{rows.time[0]:.2f} to {rows.time[-1]:.2f} s' for rows in (estimates, truth)]
    if estimates.time[0] > truth.time[-1] or estimates.time[-1] < truth.time[0]:
        return 'they run from {}, and the truth from {}; use one clock'.format(*spans)
    return f'they lie beyond the ends of the truth, or in gaps of over {max_gap:g} s (--max-gap)'


def _table(errors: Errors) -> str:
    groups = [(name, errors[rows]) for name, rows in rows_by_target(errors.target).items()]
    rows = [
        ['target', 'count', 'median (m)', 'RMSE (m)', 'p95 (m)', 'max (m)', 'in 95 % ellipsoid']
    ]
    rows[0] += 'yaw median (deg)', 'yaw p95 (deg)'
    for name, group in [*groups, ('overall', errors)]:
        result = score(group)
        metres = [f'{value:.3f}' for value in (result.median, result.rmse, result.p95, result.max)]
        inside = '' if math.isnan(result.inside) else f'{100 * result.inside:.1f} %'
        yaws = np.degrees(group.yaw[np.isfinite(group.yaw)])
        turns = [f'{np.percentile(yaws, share):.1f}' if len(yaws) else '' for share in (50, 95)]
        rows.append([printable(name), str(result.count), *metres, inside, *turns])
    rows = [list(itertools.compress(row, rows[-1])) for row in rows]  # without empty columns
    first, *widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return '\n'.join(
        '  '.join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in rows
    )
