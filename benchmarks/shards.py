"""Two localizers on two network hosts split a fleet, and one outlives the other.

The hosts are network namespaces on a bridge, which has no link to this machine's own network.
"""

import argparse
import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2

from benchmarks.common import print_table
from benchmarks.rig import Site, clouds
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.io.sources.clouds import positions_from_cloud
from qdsmds_ros.simulation.scene import Scene, SceneOptions

TAGS = 200
ROUNDS = 20  # of each phase
PERIOD = 0.1  # s of simulated time, which gives all localizers the same ticks
PAUSE = 0.3  # s of real time, for a round to arrive before its tick
SAME = 1e-6  # m

# Discovery may use the bridge, and shared memory must not get round it.
_OVER_THE_BRIDGE = {
    'ROS_AUTOMATIC_DISCOVERY_RANGE': 'SUBNET',
    'ROS_LOCALHOST_ONLY': '0',
    'ROS_STATIC_PEERS': '',
    'FASTDDS_BUILTIN_TRANSPORTS': 'UDPv4',
}
_Fixes = dict[tuple[str, int], list[Floats]]  # by tag and round


def _ip(arguments: str) -> None:
    subprocess.run(['ip', *arguments.split()], check=True, capture_output=True, text=True)


@contextlib.contextmanager
def network(hub: str) -> Iterator[None]:
    """Make the namespace `hub` with a bridge, and two hosts on it; remove them afterwards."""
    with contextlib.ExitStack() as made:
        for name in (hub, f'{hub}-0', f'{hub}-1'):
            _ip(f'netns add {name}')
            made.callback(_ip, f'netns delete {name}')
            _ip(f'-n {name} link set dev lo up')
        _ip(f'-n {hub} link add name lan up type bridge mcast_snooping 0')
        _ip(f'-n {hub} address add 192.0.2.1/24 dev lan')
        for shard in range(2):
            host, port = f'{hub}-{shard}', f'port{shard}'
            _ip(f'-n {hub} link add name {port} type veth peer name lan netns {host}')
            _ip(f'-n {hub} link set dev {port} master lan up')
            _ip(f'-n {host} address add 192.0.2.{shard + 2}/24 dev lan')
            _ip(f'-n {host} link set dev lan up')
        yield


def compare(hub: str) -> bool:
    """From inside `hub`, hold two shards to one whole localizer that hears the same rounds."""
    site, scene = Site(), Scene(SceneOptions(tags=TAGS, rate=1 / PERIOD))
    heard: dict[str, list[bytes]] = {'whole': [], 'targets': []}
    for topic, messages in heard.items():
        site.listen(PointCloud2, topic, messages.append)

    def answered(count: int) -> bool:
        return sum(map(len, heard.values())) >= count

    with contextlib.ExitStack() as running:
        running.enter_context(site.localizer('targets:=whole', use_sim_time=True))
        for shard in range(2):
            host, name = ['ip', 'netns', 'exec', f'{hub}-{shard}'], f'__node:=localizer_{shard}'
            last = running.enter_context(
                site.localizer(name, prefix=host, shards=2, shard=shard, use_sim_time=True)
            )
        site.spin_until(time.time() + 3)  # for the other direction of discovery
        for index in range(2 * ROUNDS):
            if index == ROUNDS:
                last.process.kill()
            site.send(clouds(scene.measure(index)), (index + 1) * PERIOD)
            site.spin_until(time.time() + PAUSE)
            answers = sum(map(len, heard.values())) + (3 if index < ROUNDS else 2)
            site.set_clock((index + 1.5) * PERIOD)
            site.wait_for(partial(answered, answers), patience=2)
    whole, split = map(_fixes, heard.values())

    rows, passed = [], True
    survivors = {tag for tag, index in split if index >= ROUNDS}
    for phase, (title, tags) in enumerate([('Both', set(scene.tags)), ('One killed', survivors)]):
        due = {key for key in whole if key[1] // ROUNDS == phase and key[0] in tags}
        given = {key for key in split if key[1] // ROUNDS == phase}
        twice = sum(len(split[key]) > 1 for key in given)
        apart = [float(np.linalg.norm(split[key][0] - whole[key][0])) for key in due & given]
        gap = max(apart, default=np.inf)
        passed &= due == given and not twice and gap < SAME
        rows.append([title, len(tags), len(due), len(given), twice, f'{gap:.1e}'])
    print_table(
        f'{TAGS} tags: two shards on two hosts, against one localizer',
        ['Shards', 'Tags', 'Fixes of one', 'Of the shards', 'Twice', 'Largest gap (m)'],
        rows,
    )
    sent = [Path(f'/sys/class/net/port{n}/statistics/rx_bytes').read_text() for n in range(2)]
    print('\nThe hosts sent', ' and '.join(f'{int(count) / 1e3:.0f} kB' for count in sent))
    return bool(passed and 0 < len(survivors) < TAGS)


def _fixes(messages: list[bytes]) -> _Fixes:
    fixes: _Fixes = {}
    for data in messages:
        seen = positions_from_cloud(deserialize_message(data, PointCloud2))
        index = (np.rint(seen.time / PERIOD).astype(int) - 1).tolist()
        for key, position in zip(zip(seen.target, index, strict=True), seen.position, strict=True):
            fixes.setdefault(key, []).append(position)
    return fixes


def main() -> int:
    """Build the network, and run the comparison inside it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--inside', help=argparse.SUPPRESS)
    if hub := parser.parse_args().inside:
        return 0 if compare(hub) else 1
    if os.geteuid() or not shutil.which('ip'):
        print('Skipped: making network namespaces takes root, and `ip` from iproute2.')
        return 0
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the hosts are removed
    hub = f'qdsmds-{os.getpid()}'
    command = ['ip', 'netns', 'exec', hub, sys.executable, '-m', 'benchmarks.shards']
    try:
        with network(hub):
            return subprocess.call([*command, '--inside', hub], env=os.environ | _OVER_THE_BRIDGE)
    except subprocess.CalledProcessError as error:
        print(f'Skipped: `{" ".join(error.cmd)}` failed: {error.stderr.strip()}')
        return 0


if __name__ == '__main__':
    sys.exit(main())
