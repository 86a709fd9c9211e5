"""Frames as Nooploop's LinkTrack sends them. The fields that we do not read hold a filler."""

import struct


def tag_frame(tag, milliseconds, ranges):
    slots = b''.join(_millimetres(ranges.get(anchor, 0)) for anchor in range(8))
    motion, inertial = _filler(9 + 9), _filler(12 + 12 + 12 + 6 + 16 + 4)
    times = struct.pack('<II', milliseconds, 99)
    return _summed(bytes([0x55, 1, tag, 2]) + motion + slots + inertial + times + _filler(11))


def node_frame(kind, node, milliseconds, ranges, tags=None):
    """Return a Node_Frame2 or a Node_Frame3, with the ranges to anchors and to other `tags`."""
    peers = [(1, *each) for each in ranges.items()] + [(2, *each) for each in (tags or {}).items()]
    if kind == 2:
        before, after, tail = 4 + 3 + 9 + 9 + 9 + 12 + 12 + 12 + 6 + 16 + 4, 10 + 2, 2 + 4 + 2
    else:
        before, after, tail = 0, 4 + 4 + 2, 2
    body = bytes([2, node]) + _filler(before) + struct.pack('<I', milliseconds) + _filler(after)
    body += bytes([len(peers)])
    for role, peer, distance in peers:
        body += bytes([role, peer]) + _millimetres(distance) + _filler(tail)
    return _summed(struct.pack('<BBH', 0x55, kind + 2, len(body) + 5) + body)


def _millimetres(metres):
    return struct.pack('<i', round(metres * 1000))[:3]


def _filler(count):
    return b'\x0a\x55\xfe'.ljust(count, b'\x33')[:count]


def _summed(data):
    return data + bytes([sum(data) & 0xFF])
