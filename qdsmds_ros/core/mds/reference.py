"""The dense algorithms on what anchors report: the reference for `solver/closed_form.py`."""

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.base.geometry import direction_from_angles
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.mds.algorithms import algorithm_1, real_smds, thickness
from qdsmds_ros.core.mds.kernels import EdgeMeasurements
from qdsmds_ros.core.mds.network import Network, edge_pairs
from qdsmds_ros.core.mds.quaternion import qsvd


def locate_dense(
    anchors: Anchors, snapshot: Measurements, method: str = 'qdsmds', *, fixed_anchors: bool = True
) -> Positions:
    """Locate the targets of one snapshot of whole links, by forming and decomposing the kernel.

    Without `fixed_anchors` this is the paper's form, in which Procrustes brings them back.
    """
    anchor = np.array([list(anchors.id).index(name) for name in snapshot.anchor])
    names, target = np.unique(snapshot.target, return_inverse=True)
    local = direction_from_angles(snapshot.azimuth, snapshot.elevation)
    length = snapshot.range - anchors.range_offset[anchor]
    links = -length[:, None] * np.einsum('nij,nj->ni', anchors.rotation[anchor], local)
    if not np.isfinite(links).all():
        raise InputError('the dense reference needs range, azimuth and elevation for every link')

    places = _spanning(anchors.position)
    pairs = np.column_stack([anchor, len(places) + target])
    network = Network(places, len(names), np.vstack([edge_pairs(len(places), 0), pairs]))
    measured = EdgeMeasurements.of(np.vstack([network.known_edges, links]))
    if method == 'smds':
        found = real_smds(
            network, measured.distances, measured.angles, fixed_anchors=fixed_anchors
        )
    else:
        found = algorithm_1(
            network, measured, fixed_anchors=fixed_anchors, decompose=first_of_qsvd
        )
    return Positions(np.full(len(names), snapshot.time.max()), names, found)


def first_of_qsvd(kernel: Floats) -> tuple[float, Floats]:
    """Return the dominant pair the long way, from a full QSVD."""
    vectors, values, _ = qsvd(kernel)
    return float(values[0]), vectors[:, 0]


def _spanning(places: Floats) -> Floats:
    """Add the world's axes as known edges, where the anchors alone do not span space.

    Anchors know their orientation, so their links' angles to those axes are measured too.
    """
    offsets = places - places[0]
    if thickness(offsets) > 0.1:
        return places
    return np.vstack([places, places[0] + max(abs(offsets).max(), 1) * np.eye(3)])
