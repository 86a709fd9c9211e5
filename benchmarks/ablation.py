"""The estimator without QD-SMDS, to show what that contributes."""

import numpy as np

from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.mds import weighted


def leave_out_qdsmds() -> None:
    """Let this process propose the usual first guess: the anchors' middle, at a height of 1 m."""

    def middle(
        links: Links, bounds: Bounds, method: str, *, rough: bool = False
    ) -> weighted.Images:
        guess = links.mean(links.rays.origin)
        guess[2] = 1.0
        return weighted.Images(bounds.clip(guess), np.array(bounds.clip(guess)))

    weighted.weighted_algorithm_1 = middle
