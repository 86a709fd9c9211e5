"""The paper's three systems, each taking just the measurements that the paper gives it.

All take `anchors` of shape (N_A, 3) and measurements of the M edges that `edge_pairs` lists,
in metres and radians, and return the targets' coordinates, (N_T, 3). NaN means not measured:
gaps in the kernel are completed, and what concerns anchors alone is taken from their places.
"""

from dataclasses import astuple, replace

import numpy as np
from numpy.typing import ArrayLike

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.mds.algorithms import algorithm_1, real_smds
from qdsmds_ros.core.mds.kernels import EdgeMeasurements
from qdsmds_ros.core.mds.network import Network, edge_pairs


def smds(anchors: ArrayLike, distances: ArrayLike, angles: ArrayLike) -> Floats:
    """Locate targets by real-domain SMDS, from `distances` (M,) and `angles` (M, M).

    `angles[m, p]` is the angle between edges m and p. This needs four anchors that are not in
    one plane, and raises `GeometryError` otherwise.
    """
    network, measured = _checked(anchors, distances, angles)
    return real_smds(network, measured.distances, measured.angles)


def qdsmds_scenario_1(anchors: ArrayLike, distances: ArrayLike, angles: ArrayLike) -> Floats:
    """Locate targets by QD-SMDS from the inputs of `smds`, whose result supplies the rest."""
    network, measured = _checked(anchors, distances, angles)
    first = real_smds(network, measured.distances, measured.angles)
    guess = EdgeMeasurements.of(network.edges(first))
    return algorithm_1(
        network, replace(guess, distances=measured.distances, angles=measured.angles)
    )


def qdsmds_scenario_2(
    anchors: ArrayLike,
    distances: ArrayLike,
    angles: ArrayLike,
    plane_distances: ArrayLike,
    plane_angles: ArrayLike,
) -> Floats:
    """Locate targets by QD-SMDS, with every input of Algorithm 1 measured.

    `plane_distances` (3, M) are the lengths of the edges projected on the xy, xz and yz planes.
    `plane_angles[k, m, p]` (3, M, M) turns from the projection of edge m to that of edge p,
    positive from the plane's first axis towards its second. Two anchors are enough.
    """
    return algorithm_1(*_checked(anchors, distances, angles, plane_distances, plane_angles))


def _checked(anchors: ArrayLike, *given: ArrayLike) -> tuple[Network, EdgeMeasurements]:
    places = _array('anchors', anchors)
    if places.ndim != 2 or places.shape[1] != 3 or not len(places) or np.isnan(places).any():
        raise InputError(f'anchors has shape {places.shape}; give x, y and z of each, as (N_A, 3)')
    size, count = _array('distances', given[0]).size, len(places)
    between = count * (count - 1) // 2
    targets, rest = divmod(size - between, count)
    if targets < 1 or rest:
        raise InputError(
            f'there are {size} distances; {count} anchors need {between}, and {count} for each '
            'target, in the order of edge_pairs and with NaN for those not measured'
        )
    network = Network(places, targets, edge_pairs(count, targets))
    shapes = {'distances': (size,), 'angles': (size, size)}
    shapes |= {'plane_distances': (3, size), 'plane_angles': (3, size, size)}
    exact = dict(zip(shapes, astuple(EdgeMeasurements.of(network.known_edges)), strict=True))
    arrays = {name: np.broadcast_to(np.nan, shape) for name, shape in shapes.items()}
    for name, values in zip(shapes, given, strict=False):
        arrays[name] = array = _array(name, values)
        if array.shape != shapes[name]:
            raise InputError(f'{name} has shape {array.shape}; {size} edges need {shapes[name]}')
        _check_values(name, array)
        corner = array[tuple(map(slice, exact[name].shape))]
        np.copyto(corner, exact[name], where=np.isnan(corner))
    return network, EdgeMeasurements(**arrays)


def _array(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(f'{name} is not an array of numbers') from None
    if np.isinf(array).any():
        raise InputError(f'{name} holds an infinity; use NaN for what was not measured')
    return array


def _check_values(name: str, array: Floats) -> None:
    if name == 'distances' and (array < 0).any():
        raise InputError(f'distances[{(array < 0).argmax()}] is negative; use NaN if not measured')
    if name.endswith('angles') and (abs(array) > 4 * np.pi).any():
        raise InputError(f'{name} reaches {np.nanmax(abs(array)):g}; use radians, not degrees')
