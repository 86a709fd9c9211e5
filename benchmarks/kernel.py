"""Finding only the dominant pair of a noisy kernel, against a full SVD of its complex adjoint."""

import math

import numpy as np

from benchmarks.common import median_seconds, print_table
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.mds import quaternion
from qdsmds_ros.core.mds.kernels import quaternion_kernel
from qdsmds_ros.core.mds.low_rank import dominant_pair
from qdsmds_ros.simulation.paper import measure_edges
from qdsmds_ros.simulation.scene import SceneOptions, paper_anchors


def by_full_svd(kernel: Floats) -> tuple[float, Floats]:
    """Return the dominant pair from LAPACK's SVD."""
    left, values, _ = np.linalg.svd(quaternion.adjoint(kernel))
    return values[0], quaternion.from_adjoint_column(left[:, 0])


def compare(targets: int, epsilon: int) -> list[object]:
    """Return one row of the table."""
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, SceneOptions().room, (targets, 3))
    measured = measure_edges(rng, paper_anchors().position, truth, 1.0, math.radians(epsilon))
    kernel = quaternion_kernel(measured)
    ours = median_seconds(lambda: dominant_pair(kernel), 5)
    full = median_seconds(lambda: by_full_svd(kernel), 3)
    mine, theirs = (
        value * quaternion.outer(vector, vector)  # free of the unit factor
        for value, vector in (dominant_pair(kernel), by_full_svd(kernel))
    )
    difference = np.linalg.norm(mine - theirs) / np.linalg.norm(theirs)
    times = [f'{seconds * 1e3:.1f}' for seconds in (ours, full)]
    return [targets, f'{epsilon}°', *times, f'{full / ours:.0f} x', f'{difference:.0e}']


def main() -> None:
    """Print the table."""
    header = ['targets', 'epsilon', 'dominant pair (ms)', 'full SVD (ms)', 'faster', 'difference']
    cases = [(15, 30), (100, 10), (100, 50)]
    print_table('The dominant pair of a noisy kernel', header, [compare(*case) for case in cases])


if __name__ == '__main__':
    main()
