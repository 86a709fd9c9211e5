"""Applying a mapping to a foreign log, and giving its rows their times."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from qdsmds_ros.core.base.arrays import Ints
from qdsmds_ros.core.base.errors import ConfigurationError, warn
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.recordings import sorted_recording
from qdsmds_ros.io.sources.captures import is_capture
from qdsmds_ros.io.sources.line_logs import frames_of, is_raw, rows_of_lines
from qdsmds_ros.io.sources.mappings import FieldMapping
from qdsmds_ros.io.sources.table_logs import rows_of_table
from qdsmds_ros.io.text.encodings import FilePath, Progress, read_chunks
from qdsmds_ros.io.text.headers import LINES_ABOVE_HEADER
from qdsmds_ros.io.timing.coarse import spread_evenly, with_fine_stamps
from qdsmds_ros.io.timing.own_clocks import OwnClocks, contradicted
from qdsmds_ros.io.timing.rounds import ASSUMED_RATE, Rounds

_LATEST = 1e11  # s, thousands of years after 1970
_JSON_LINE = re.compile(r'[^#,;{]*\{\s*("[^"]*"\s*:|$)')

_Blocks = Iterable[tuple[Measurements, Ints]]  # with the number of each row's record


def read_log(
    path: FilePath, mapping: FieldMapping, progress: Progress | None = None, name: str = ''
) -> Iterator[Measurements]:
    """Yield a log in blocks, in time order. The whole file is checked before the first.

    `name` is the id of the device that wrote it, for a mapping that lacks one.
    """
    for key in ('anchor', 'target'):
        in_topic = f'{{{key}}}' in mapping.topic and key not in {*mapping.fields, *mapping.fixed}
        if in_topic and not (name and key == mapping.unnamed):
            raise ConfigurationError(
                f"{mapping.name}: to read the log {path}, add '{key}: COLUMN'"
            )
    return sorted_recording(partial(_blocks, path, mapping, name), progress)


def _blocks(
    path: FilePath, mapping: FieldMapping, name: str, progress: Progress
) -> Iterator[Measurements]:
    raw = is_raw(path, mapping)
    chunks = frames_of(path, mapping, progress) if raw else read_chunks(path, progress)
    first = next(chunks, '')
    top = first.split('\n', LINES_ABOVE_HEADER)
    captured = is_capture(top)
    by_number = all(field.numbered for field in mapping.fields.values())
    is_json = not by_number and any(map(_JSON_LINE.match, top[:LINES_ABOVE_HEADER]))
    blocks: _Blocks
    preferred = bool(mapping.preferred and mapping.preferred.search(first))
    if captured or mapping.patterns or mapping.frames or preferred or is_json:
        blocks = rows_of_lines(path, mapping, itertools.chain([first], chunks), name, captured)
    else:
        blocks = rows_of_table(path, mapping, top, chunks, name)
    if captured:
        return (rows for rows, _ in blocks)
    if 'time' not in mapping.fields:
        return _timed_by_rounds(path, mapping, blocks, preferred)
    stamped = _in_seconds(path, mapping, blocks)
    return _on_one_clock(path, stamped) if mapping.own_clocks else with_fine_stamps(path, stamped)


def _timed_by_rounds(
    path: FilePath, mapping: FieldMapping, blocks: _Blocks, preferred: bool
) -> Iterator[Measurements]:
    """Go by the log's own count of rounds, which the rows hold as their times, or else count."""
    blocks = (block for block in blocks if len(block[0]))
    if not (first := next(blocks, None)):
        return
    blocks, counted, rate = itertools.chain([first], blocks), np.ptp(first[0].time), mapping.rate
    if counted:
        period = 1 / (rate or ASSUMED_RATE)
        yield from spread_evenly((replace(r, time=r.time * period) for r, _ in blocks), period)
    else:
        if preferred and 'rate' not in mapping.own:
            rate = 0.0  # the preset's is that of its other lines
        rounds = Rounds()
        for rows, records in blocks:
            rows.time = rounds.numbers(rows, records) / (rate or ASSUMED_RATE)
            yield rows
    if not rate:
        warn(
            f'{path}: it has no time, so {ASSUMED_RATE:g} rounds a second are assumed; '
            "if that is wrong, give a mapping with 'rate: N'"
        )


def _in_seconds(path: FilePath, mapping: FieldMapping, blocks: _Blocks) -> Iterator[Measurements]:
    for rows, _ in blocks:
        if len(rows) and rows.time[0] > _LATEST:
            raise ConfigurationError(
                f'{mapping.fields["time"].place}: time {rows.time[0]:g} s in {path} looks like '
                'milliseconds or finer; give it the unit ms, us or ns'
            )
        yield rows


def _on_one_clock(path: FilePath, blocks: Iterable[Measurements]) -> Iterator[Measurements]:
    clocks, dropped, example = OwnClocks(), 0, ''
    for rows in blocks:
        if len(wrong := rows[marked := contradicted(rows)]):
            dropped, rows = dropped + len(wrong), rows[~marked]
            example = example or f'{wrong.time[0]:g} s from anchor {wrong.anchor[0]}'
        rows.time[:] = clocks.times(rows)
        yield rows
    if dropped:
        warn(f'{path}: {dropped} x stamp left out, as its neighbours contradict it: {example}')
