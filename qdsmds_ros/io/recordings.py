"""Files of measurements, ground truth and estimates."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdsmds_ros.core.base.errors import InputError, warn
from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.quantities import QUANTITIES
from qdsmds_ros.io.sorting import in_time_order
from qdsmds_ros.io.text.columns import ORIENTATION, RPY, Column, Kind
from qdsmds_ros.io.text.encodings import FilePath, Progress
from qdsmds_ros.io.text.json_tables import is_json_table, read_json_table
from qdsmds_ros.io.text.strays import Strays
from qdsmds_ros.io.text.tables import Block, read_table, with_later_columns
from qdsmds_ros.io.text.units import with_unit_warnings
from qdsmds_ros.io.text.writing import TEXT, records, table_writer
from qdsmds_ros.io.timing.coarse import with_fine_stamps

_COVARIANCE = ('cov_xx', 'cov_xy', 'cov_xz', 'cov_yy', 'cov_yz', 'cov_zz')
_VELOCITY = ('vx', 'vy', 'vz')
_ROOM = ('floor', 'zone', 'zone_probability')
_AZIMUTHS = ('bearing', 'aoa', 'angle', 'azi', 'azim', 'phi', 'theta')
_ELEVATIONS = ('elev', 'ele', 'zenith')
_DIFFERENCES = ('tdoa', 'diff', 'difference', 'delta')
TIME = Column('time', Kind.TIME, aliases=('timestamp', 'stamp'), hints=('t', 'ts', 'millis'))
_TARGET = Column('target', Kind.ID, aliases=('tag',))
MEASUREMENT_COLUMNS = (
    TIME,
    Column('anchor', Kind.ID),
    _TARGET,
    Column(
        'range',
        Kind.LENGTH,
        required=False,
        aliases=('distance',),
        hints=('dist', 'd', 'r', 'rng'),
    ),
    Column('azimuth', Kind.ANGLE, required=False, aliases=('az',), hints=_AZIMUTHS),
    Column('elevation', Kind.ANGLE, required=False, aliases=('el',), hints=_ELEVATIONS),
    Column('range_std', Kind.LENGTH, required=False, hints=('std', 'stdev', 'stddev', 'sigma')),
    Column('angle_std', Kind.ANGLE, required=False),
    Column(
        'reference',
        Kind.ID,
        required=False,
        aliases=('reference_anchor',),
        hints=('ref', 'master'),
        partner='range_difference',
    ),
    Column(
        'range_difference',
        Kind.PATH,
        required=False,
        aliases=('distance_difference',),
        hints=_DIFFERENCES,
        partner='reference',
    ),
)
_POSITION_COLUMNS = (
    TIME,
    _TARGET,
    *[Column(name, Kind.LENGTH) for name in 'xyz'],
    *[Column(name, Kind.NUMBER, required=False) for name in _COVARIANCE + _VELOCITY],
)
_POSITION_FORMATS = {'time': TEXT, 'target': TEXT, **dict.fromkeys('xyz', '%.6f')}

_ANGLE_FORMAT = TEXT  # which leaves the cells of a tag empty

_PARSING_SHARE = 0.2  # of the progress; the rest passes as the blocks are used

# Rounding to seven digits moves an eigenvalue of the correlation matrix by at most 1.5e-6.
_COVARIANCE_FORMAT = '%.7g'
_COVARIANCE_MARGIN = 1 + 2e-6 * np.eye(3)


def read_measurements(path: FilePath, progress: Progress | None = None) -> Iterator[Measurements]:
    """Yield a recording in blocks, in time order. The whole file is checked before the first."""
    return sorted_recording(lambda share: with_fine_stamps(path, _measured(path, share)), progress)


def sorted_recording(
    parse: Callable[[Progress], Iterator[Measurements]], progress: Progress | None
) -> Iterator[Measurements]:
    """Yield the blocks of `parse` in time order, with one progress for both stages."""
    report = progress or (lambda share: None)
    blocks = parse(lambda share: report(share * _PARSING_SHARE))
    return in_time_order(blocks, lambda share: report(1 - (1 - share) * (1 - _PARSING_SHARE)))


def read_positions(path: FilePath) -> Positions:
    """Return the rows that have a position, by time; as `Estimates` if they have more."""
    read = read_json_table if is_json_table(path) else read_table
    later = *ORIENTATION, Column('yaw_std', Kind.ANGLE, required=False)
    blocks = with_later_columns(
        partial(read, path, example='time,target,x,y,z'), _POSITION_COLUMNS, later
    )
    parts = list(with_unit_warnings(path, blocks))
    lacking = [name for name in _COVARIANCE if name not in parts[0].values]
    if 0 < len(lacking) < len(_COVARIANCE):
        warn(f'{path}: the covariance is ignored, as it lacks {", ".join(lacking)}')
    rows = list(map(_positions, parts))
    table = type(rows[0]).concatenate(rows)
    table = table[np.flatnonzero(np.isfinite(table.position).all(1))]
    if not len(table):
        raise InputError(f'{path}: no row has a position; fill in x, y and z')
    return table[np.argsort(table.time, kind='stable')]


def measurements_writer(
    path: FilePath, differences: bool = False
) -> AbstractContextManager[Callable[[Measurements], None]]:
    """Return a context that gives a function to append measurements to a new file.

    The file has columns for range differences only if `differences` asks for them.
    """
    formats = dict.fromkeys(['time', 'anchor', 'target'], TEXT)
    formats |= {'range': '%.6f', 'azimuth': '%.8f', 'elevation': '%.8f'}
    formats |= {'range_std': '%.6g', 'angle_std': '%.6g'}
    formats |= {'reference': TEXT, 'range_difference': '%.6f'} if differences else {}
    return table_writer(path, formats, lambda rows: [getattr(rows, name) for name in formats])


def positions_writer(
    path: FilePath, *, yaw: bool = False
) -> AbstractContextManager[Callable[[Positions], None]]:
    """Return a context that gives a function to append ground truth to a new file."""
    formats = _POSITION_FORMATS | ({'yaw': _ANGLE_FORMAT} if yaw else {})

    def columns(rows: Positions) -> list[NDArray[Any]]:
        yaws = rows.rpy[:, 2] if isinstance(rows, Estimates) else np.full(len(rows), np.nan)
        return [*_position_columns(rows), yaws][: len(formats)]

    return table_writer(path, formats, columns)


def estimates_writer(
    path: FilePath, *, orientation: bool = False, rooms: bool = False
) -> AbstractContextManager[Callable[[Estimates], None]]:
    """Return a context that gives a function to append estimates to a new file."""
    formats = _POSITION_FORMATS | dict.fromkeys(_COVARIANCE, _COVARIANCE_FORMAT)
    formats |= dict.fromkeys(_VELOCITY, '%.4f')
    formats |= dict.fromkeys([*RPY, 'yaw_std'] * orientation, _ANGLE_FORMAT)
    count = len(formats)
    formats |= dict.fromkeys(_ROOM * rooms, TEXT)

    def columns(rows: Estimates) -> list[NDArray[Any]]:
        return _estimate_columns(rows)[:count] + (_room_columns(rows) if rooms else [])

    return table_writer(path, formats, columns)


def estimate_records(rows: Estimates) -> list[dict[str, Any]]:
    """Return each estimate by the names of its columns, with None for what it lacks."""
    names = [*_POSITION_FORMATS, *_COVARIANCE, *_VELOCITY]
    columns = _estimate_columns(rows)[: len(names)] + _room_columns(rows)
    return records(columns, [*names, *_ROOM])


def _measured(path: FilePath, progress: Progress) -> Iterator[Measurements]:
    example = 'time,anchor,target,range, or give a mapping'
    blocks = (
        read_json_table(path, MEASUREMENT_COLUMNS, example=example)
        if is_json_table(path)
        else read_table(path, MEASUREMENT_COLUMNS, progress, example=example, strays=Strays(path))
    )
    for block in with_unit_warnings(path, blocks):
        if block.values.keys().isdisjoint(QUANTITIES):
            raise InputError(
                f'{path}: no column is range, azimuth or elevation; name one so, '
                'or give both range_difference and reference'
            )
        yield Measurements.create(**block.values)


def _positions(block: Block) -> Positions:
    columns = block.values['time'], block.values['target'], block.stack('x', 'y', 'z')
    if not (block.values.keys() >= set(_COVARIANCE) or 'yaw' in block.values):
        return Positions(*columns)
    covariance = block.stack(*_COVARIANCE)[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    velocity, rpy = np.nan_to_num(block.stack(*_VELOCITY)), block.stack(*RPY)
    return Estimates(*columns, covariance, velocity, rpy=rpy, yaw_std=block.stack('yaw_std')[:, 0])


def _position_columns(rows: Positions) -> list[NDArray[Any]]:
    return [rows.time, rows.target, *rows.position.T]


def _room_columns(rows: Estimates) -> list[NDArray[Any]]:
    floor = rows.floor.astype(object)  # so that it is written as a whole number, or not at all
    floor[rows.floor < 0], zone = None, rows.zone.copy()
    zone[zone == ''] = None
    return [floor, zone, rows.zone_probability.round(4)]


def _estimate_columns(rows: Estimates) -> list[NDArray[Any]]:
    row, column = np.triu_indices(3)
    covariance = (rows.covariance * _COVARIANCE_MARGIN)[:, row, column]
    return [*_position_columns(rows), *covariance.T, *rows.velocity.T, *rows.rpy.T, rows.yaw_std]
