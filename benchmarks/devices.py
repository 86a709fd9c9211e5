"""A fast device on a pseudo-terminal: what reading it costs, and whether any line is lost."""

import argparse
import multiprocessing
import os
import time
import tty
from collections.abc import Callable

import numpy as np

from benchmarks.common import print_table
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.io.devices.addresses import Address
from qdsmds_ros.io.devices.device import devices_at, reading
from qdsmds_ros.io.sources.mapping_files import read_mapping

_TICK = 0.1  # s


def _tag_frame(number: int) -> bytes:
    ranges = b''.join((3000 + number % 999 + n).to_bytes(3, 'little') for n in range(8))
    frame = (b'\x55\x01\x07\x02' + bytes(18) + ranges).ljust(127, b'\0')
    return frame + bytes([sum(frame) % 256])


# For each preset: the measurements in a line or a frame, and the nth one.
LINES: dict[str, tuple[int, Callable[[int], bytes]]] = {
    'ublox_uudf': (1, lambda n: b'+UUDF:F4CE5FC91A6A,-50,-25,-8,0,20,"%04X","",%d,0\r\n' % (n, n)),
    'dwm1001': (4, lambda n: b'%04X[8.00,6.00,2.50]=6.97 ' % n * 4 + b'le_us=2563\r\n'),
    'linktrack_tag': (8, _tag_frame),
}


def send(descriptor: int, preset: str, start: float, rate: int, count: int) -> None:
    """Write each line when it is due. As on a wire, what does not fit into the buffer is lost."""
    os.set_blocking(descriptor, False)
    for number in range(count):
        time.sleep(max(start + number / rate - time.monotonic(), 0))
        try:
            os.write(descriptor, LINES[preset][1](number % 0x10000))
        except BlockingIOError:
            continue


def load(preset: str, rate: int, seconds: int) -> tuple[int, float, float]:
    """Return the lines lost, the share of a core, and the 99th percentile of the stamps' delay."""
    device_end, host_end = os.openpty()
    tty.setraw(host_end)
    [device] = devices = devices_at([Address(os.ttyname(host_end))], read_mapping(preset), [])
    health, count, start = Health(np.empty(0, object)), rate * seconds, time.monotonic() + 0.5
    sender = multiprocessing.get_context('fork').Process(
        target=send, args=(device_end, preset, start, rate, count)
    )
    sender.start()
    stamps: list[float] = []
    with reading(devices):
        time.sleep(max(start - time.monotonic(), 0))
        cpu = time.process_time()
        while sender.is_alive():
            time.sleep(_TICK)
            stamps += device.take(health)[1].time.tolist()
        share = (time.process_time() - cpu) / (time.monotonic() - start)
        time.sleep(_TICK)
        stamps += device.take(health)[1].time.tolist()
    os.close(device_end)
    os.close(host_end)
    arrivals = np.array(stamps[:: LINES[preset][0]])
    delays = arrivals - start - np.arange(len(arrivals)) / rate
    return count - len(stamps) // LINES[preset][0], share, float(np.percentile(delays, 99))


def main() -> None:
    """Print a row for each preset."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--rate', type=int, default=500, help='lines a second (500)')
    parser.add_argument('--seconds', type=int, default=20, help='how long to measure (20)')
    arguments = parser.parse_args()
    rows = []
    for preset in LINES:
        lost, share, delay = load(preset, arguments.rate, arguments.seconds)
        cells = lost, f'{share:.1%}'
        rows.append([preset, *cells, f'{1e3 * delay:.1f}'])
    print_table(
        f'{arguments.rate} lines or frames a second',
        ['preset', 'lines lost', 'share of a core', "stamps' delay, 99th percentile (ms)"],
        rows,
    )


if __name__ == '__main__':
    main()
