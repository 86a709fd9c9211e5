"""Binary frames, which are packed here with `struct` in the order of the vendor's fields."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from linktrack import node_frame, tag_frame

from qdsmds_ros.core.base.errors import InputWarning, QdsmdsError
from qdsmds_ros.io.sources.frames import CHECKSUMS, FrameFinder
from qdsmds_ros.io.sources.mapping_files import read_mapping
from qdsmds_ros.io.sources.opening import read_recording

OWN = """\
frame:
  header: AA BB
  size: length + 7
  order: big
  checksum: crc32
  checked_from: 2
  fields:
    length: {at: 2, type: uint8}
    from: {at: 3, type: uint16}
    metres: {at: 5, type: float32}
anchor: from
range: metres
rate: 1
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(data, mapping):
    Path('log').write_bytes(data)
    [rows] = read_recording('log', mapping, [])
    return list(zip(rows.time, rows.anchor, rows.target, rows.range, strict=True))


@pytest.mark.parametrize('saved', [bytes, lambda frame: frame.hex(' ').upper().encode() + b'\r\n'])
@pytest.mark.parametrize(
    ('preset', 'frame'),
    [
        ('linktrack_tag', tag_frame(7, 1500, {0: 3.5, 2: 70.25})),
        ('linktrack_node', node_frame(2, 7, 1500, {0: 3.5, 2: 70.25}, tags={0: 1})),
        ('linktrack_node', node_frame(3, 7, 1500, {0: 3.5, 2: 70.25}, tags={0: 1})),
    ],
    ids=['tag', 'node 2', 'node 3'],
)
def test_linktrack_frames_are_read_as_bytes_or_as_digits(preset, frame, saved):
    assert read(saved(frame), preset) == [(1.5, '0', '7', 3.5), (1.5, '2', '7', 70.25)]


@pytest.mark.parametrize('kind', [0, 2, 3])
def test_every_whole_frame_is_found_amid_noise_however_the_stream_is_cut(kind):
    rng, stream, whole = np.random.default_rng(kind), b'', []
    for time in range(300):
        ranges = dict(enumerate(rng.uniform(1, 30, 4)))
        frame = node_frame(kind, 1, time, ranges) if kind else tag_frame(1, time, ranges)
        cut_short, too_long = frame[: rng.integers(2, len(frame))], frame[:2] + b'\xff\x0f'
        stream += [b'', rng.bytes(50), cut_short, too_long][time % 4] + frame
        whole.append(frame.hex())
    frames = read_mapping('linktrack_node' if kind else 'linktrack_tag').frames
    finder, cuts = FrameFinder(frames), np.sort(rng.integers(len(stream), size=200)).tolist()
    pieces = [stream[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
    found = [digits for piece in pieces for digits in finder.feed(piece)]
    assert [digits for digits in found if digits in whole] == whole


def test_a_damaged_frame_is_counted_and_not_used():
    frames = [bytearray(tag_frame(1, time, {0: 3.5})) for time in range(4)]
    frames[1][23] ^= 4
    with pytest.warns(InputWarning, match='1 x unreadable .* checksum'):
        assert [row[3] for row in read(b''.join(frames), 'linktrack_tag')] == [3.5] * 3


def test_a_mapping_describes_a_frame_of_its_own():
    body = struct.pack('>BHf', 6, 513, 3.5)
    Path('m.yaml').write_text(OWN)
    frame = b'\xaa\xbb' + body + struct.pack('>I', zlib.crc32(body))
    assert read(b'\xaa' + frame, 'm.yaml') == [(0, '513', 'tag', 3.5)]


def test_the_checksums_give_their_standard_check_values():
    values = [compute(b'123456789') for _, compute in CHECKSUMS.values()]
    assert values == [0xDD, 0x31, 0x31C3, 0x29B1, 0xCBF43926, 0]


@pytest.mark.parametrize(
    ('old', 'new', 'words'),
    [
        ('AA BB', 'AAB', 'line 2: .* write it like 55 01'),
        ('length + 7', '10', "no room for 'metres'"),
        ('length + 7', 'metres', 'an earlier unsigned field'),
        ('crc32', 'md5', 'line 5: .* one of sum8'),
        ('uint16', 'word', 'line 9: .* one of uint8'),
        ('at: 5', 'at: 5, step: 2', "add its 'count'"),
        ('at: 5', 'offset: 5', 'is not a key of metres'),
        ('range: metres', 'range: metres[]', 'the frame has length, from, metres'),
        ('', '', 'no frame that m.yaml describes'),
    ],
)
def test_a_mistake_is_refused_with_its_cause(old, new, words):
    Path('m.yaml').write_text(OWN.replace(old, new))
    with pytest.raises(QdsmdsError, match=words):
        read(b'\x01\x02', 'm.yaml')
