"""Opening any recording: our own table, a device's log or a bag, from one file or several."""

import itertools
import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.errors import warn
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.names import anchor_spellings
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.io.recordings import read_measurements, sorted_recording
from qdsmds_ros.io.sources.arrivals import Arrivals
from qdsmds_ros.io.sources.bag_files import is_bag
from qdsmds_ros.io.sources.bags import read_bag
from qdsmds_ros.io.sources.captures import is_capture
from qdsmds_ros.io.sources.json_objects import LONGEST_LINE
from qdsmds_ros.io.sources.line_logs import is_raw
from qdsmds_ros.io.sources.logs import read_log
from qdsmds_ros.io.sources.mapping_files import read_mapping
from qdsmds_ros.io.sources.mappings import FieldMapping
from qdsmds_ros.io.sources.recognition import recognised
from qdsmds_ros.io.text.encodings import FilePath, Progress, read_chunks
from qdsmds_ros.io.text.headers import LINES_ABOVE_HEADER

Site = Anchors | Sequence[str]  # the anchors, or only the ids of those that are known, if any

_LONE_SHARE = 0.1  # of the arrivals; now and then only one anchor hears a tag


class Source(NamedTuple):
    """A file, and the id of the anchor or tag that wrote it if the user gave one."""

    path: FilePath
    name: str = ''

    @classmethod
    def parse(cls, text: str) -> 'Source':
        """Split ID=FILE, unless all of it is the name of a file."""
        name, _, path = text.partition('=')
        named = path and not os.path.lexists(os.path.expanduser(text)) and os.sep not in name
        return cls(path, name) if named else cls(text)


def read_recording(
    path: FilePath, mapping: str, anchors: Site, progress: Progress | None = None
) -> Iterator[Measurements]:
    """Yield a table, a log or a bag in blocks, in time order.

    `mapping` is a preset, a file or empty.
    """
    return _read(Source(path), mapping, anchors, progress, None, alone=True)


def read_recordings(
    sources: Sequence[Source],
    mapping: str,
    anchors: Site,
    progress: Progress,
    health: Health | None = None,
) -> Iterator[Measurements]:
    """Yield one or more files as if they had been joined, so that their rows merge by time.

    Arrivals that are left out are counted in `health`, or else named in warnings.
    """
    if len(sources) == 1:
        return _read(sources[0], mapping, anchors, progress, health, alone=True)

    def joined(report: Progress) -> Iterator[Measurements]:
        def share(done: int, part: float) -> None:
            report((done + part) / len(sources))

        return itertools.chain.from_iterable(
            _read(source, mapping, anchors, partial(share, done), health, alone=False)
            for done, source in enumerate(sources)
        )

    return sorted_recording(joined, progress)


def _read(
    source: Source,
    name: str,
    site: Site,
    progress: Progress | None,
    health: Health | None,
    alone: bool,
) -> Iterator[Measurements]:
    mapping = read_mapping(name) if name else None
    ids = site.id.tolist() if isinstance(site, Anchors) else site
    if not mapping:
        return _open(source, mapping, ids, progress, alone)
    counts = health or Health(np.array(ids, object))
    mapping.set_site(site if isinstance(site, Anchors) else None, counts)
    blocks = _open(source, mapping, ids, progress, alone)
    if not mapping.arrivals:
        return blocks
    return _naming_unmatched(source.path, blocks, mapping.arrivals, None if health else counts)


def _naming_unmatched(
    path: FilePath, blocks: Iterator[Measurements], arrivals: Arrivals, unreported: Health | None
) -> Iterator[Measurements]:
    """Pass on a recording, and warn if many of its arrivals gave no difference."""
    yield from blocks
    arrivals.finish()
    if arrivals.unmatched > _LONE_SHARE * arrivals.count:
        warn(
            f'{path}: {arrivals.unmatched} of {arrivals.count} arrivals have none of another '
            f'anchor to be compared with; {arrivals.advice}'
        )
    for finding in unreported.findings() if unreported else ():
        warn(f'{path}: {finding}')


def _open(
    source: Source,
    chosen: FieldMapping | None,
    anchors: Sequence[str],
    progress: Progress | None,
    alone: bool,
) -> Iterator[Measurements]:
    path = source.path
    if is_bag(path):
        return read_bag(path, anchor_spellings(anchors), chosen, progress)
    anchor = source.name or _anchor_that_wrote(path, anchors, alone)
    top = []
    # A pipe can be read only once.
    if Path(path).expanduser().is_file() and not (chosen and is_raw(path, chosen)):
        top = next(read_chunks(path), '').split('\n', LINES_ABOVE_HEADER)[:LINES_ABOVE_HEADER]
        top = [line[:LONGEST_LINE] for line in top]
    if not (chosen := chosen or recognised(path, top, anchors, of_one_anchor=bool(anchor))):
        return read_measurements(path, progress)
    if not (alone or chosen.stamped or is_capture(top)):
        warn(f'{path}: it shares no clock with the others, so all are taken to begin together')
    return read_log(path, chosen, progress, anchor if chosen.unnamed == 'anchor' else source.name)


def _anchor_that_wrote(path: FilePath, anchors: Sequence[str], alone: bool) -> str:
    """Return the anchor of a log whose lines do not say: the only one, or the file's name."""
    stem = Path(path).stem
    if len(anchors) == 1 and alone:
        return anchors[0]
    return stem if stem in anchors or not alone else ''
