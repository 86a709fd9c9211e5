"""The localizer's memory over a long run in which tags come and go."""

import argparse
import itertools
import os
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseArray
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from benchmarks.rig import Site, clouds
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.simulation.scene import Scene, SceneOptions
from qdsmds_ros.standalone.runtime import loopback_environment

TAGS = 80
RATE = 5  # Hz
LIFE = 20  # s, after which a tag gives way to one with a new id
SAMPLE = 10  # s
WARM_UP = 0.25  # of the run


def rounds() -> Iterator[Measurements]:
    """Yield rounds for ever, with loss and reflections, and never use an id again."""
    scene = Scene(SceneOptions(tags=TAGS, rate=RATE, dropout=0.1, reflected=0.02))
    for index in itertools.count():
        links = scene.measure(index)
        row = scene.rows(links.target)
        generation = (index / RATE / LIFE + row / TAGS).astype(int)
        yield replace(links, target=(generation * TAGS + row).astype(str).astype(object))


def main() -> None:
    """Print the resident memory as time goes by, and its slope after warming up."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--minutes', type=float, default=20, help='how long to run (20)')
    samples = max(round(parser.parse_args().minutes * 60 / SAMPLE), 3)
    os.environ.update(loopback_environment())
    site, source = Site(), map(clouds, rounds())
    frames: list[bytes] = []
    outputs = {
        '/tf': TFMessage,
        'targets': PointCloud2,
        'poses': PoseArray,
        '/diagnostics': DiagnosticArray,
    }
    for topic, message_type in outputs.items():
        site.listen(message_type, topic, frames.append if topic == '/tf' else len)
    minutes, memory = np.zeros((2, samples))
    print(f'{TAGS} tags at {RATE} Hz, each replaced after {LIFE} s\nminute  RSS (MB)  TF messages')
    with site.localizer(rate=RATE) as node:
        began, cpu = time.time(), node.cpu_seconds()
        for row in range(samples):
            site.play(itertools.islice(source, SAMPLE * RATE), 1 / RATE)
            minutes[row], memory[row] = (time.time() - began) / 60, node.megabytes()
            if (row + 1) % max(samples // 20, 1) == 0:
                print(f'{minutes[row]:6.1f}  {memory[row]:8.2f}  {len(frames):11}', flush=True)
                frames.clear()
        share = (node.cpu_seconds() - cpu) / (time.time() - began)
    warm = int(WARM_UP * samples)
    slope = np.polyfit(minutes[warm:], memory[warm:], 1)[0]
    print(
        f'{TAGS * (1 + samples * SAMPLE / LIFE):.0f} ids in all, {share:.0%} of a core; '
        f'from minute {minutes[warm]:.1f} on, RSS went from {memory[warm]:.2f} to '
        f'{memory[-1]:.2f} MB, with a slope of {slope:+.3f} MB a minute'
    )


if __name__ == '__main__':
    main()
