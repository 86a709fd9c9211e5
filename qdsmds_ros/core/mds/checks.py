"""Checking what a caller gives the paper's systems."""

from dataclasses import astuple

import numpy as np
from numpy.typing import ArrayLike

from qdsmds_ros.core.base.arrays import Floats, as_numbers
from qdsmds_ros.core.base.errors import InputError, warn
from qdsmds_ros.core.mds.kernels import EdgeMeasurements
from qdsmds_ros.core.mds.network import Network, edge_pairs

# The mean square error of a cosine: about 0.13 at the paper's 50 degrees, and 0.6 for angles that
# have nothing to do with the distances. The second figure allows for chance in a few angles.
_WORST_COSINES, _CHANCE = 0.25, 1.0


def checked(anchors: ArrayLike, *given: ArrayLike) -> tuple[Network, EdgeMeasurements]:
    """Return the network and its measurements, with an error or a warning for each fault."""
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
    _check_geometry(network, arrays['distances'], arrays['angles'])
    return network, EdgeMeasurements(**arrays)


def _array(name: str, values: ArrayLike) -> Floats:
    array = as_numbers(name, values).copy()
    if np.isinf(array).any():
        raise InputError(f'{name} holds an infinity; use NaN for what was not measured')
    return array


def _check_values(name: str, array: Floats) -> None:
    if name == 'distances' and (array < 0).any():
        raise InputError(f'distances[{(array < 0).argmax()}] is negative; use NaN if not measured')
    if name.endswith('angles') and (abs(array) > 4 * np.pi).any():
        raise InputError(f'{name} reaches {np.nanmax(abs(array)):g}; use radians, not degrees')
    if name == 'plane_angles' and np.nan_to_num(array).any():
        turned = array.swapaxes(1, 2)
        upper, lower = (np.nan_to_num(np.triu(each, 1), nan=1) for each in (array, turned))
        both = np.nan_to_num(np.sin(array) * np.sin(turned))
        if upper.any() != lower.any() or both.sum() > 1 + 0.9 * abs(both).sum():
            warn(
                'plane_angles[k, m, p] must be minus plane_angles[k, p, m]; give signed angles, '
                'with NaN and not zero for those left out'
            )


def _check_geometry(network: Network, distances: Floats, angles: Floats) -> None:
    """Compare the angles at the known edges with those that the law of cosines gives."""
    count, (first, second) = len(network.known_edges), network.pairs.T
    squares = np.zeros((len(network.anchors), len(network.anchors) + network.target_count))
    squares[first, second] = distances**2
    squares[second[:count], first[:count]] = distances[:count] ** 2
    # <x_i - x_j, x_k - x_l> = (D_il^2 - D_jl^2 - D_ik^2 + D_jk^2) / 2
    by_node = squares[first[:count]] - squares[second[:count]]
    lengths = np.outer(distances[:count], distances[count:]) + 1e-30
    implied = ((by_node[:, second] - by_node[:, first])[:, count:] / 2 / lengths).clip(-1, 1)
    for given in (angles[:count, count:], angles[count:, :count].T):
        error = np.cos(given) - implied
        weight = distances[:count, None] ** 2 * ~np.isnan(error)  # a short edge says little
        if not np.nansum(weight):
            continue
        weight = np.nan_to_num(weight) / np.nansum(weight)
        if np.nansum(weight * error**2) > _WORST_COSINES + _CHANCE * np.linalg.norm(weight):
            warn(f'no geometry fits these distances and angles; {_likely_mend(angles, given)}')
            return


def _likely_mend(angles: Floats, block: Floats) -> str:
    if not np.nan_to_num(block).any():
        return 'fill in both triangles of angles, or use NaN and not zero for those left out'
    if np.nanmax(abs(angles)) <= 1 + 1e-6:
        return 'give angles in radians, and not their cosines'
    return 'list the edges in the order of edge_pairs, each from the target to its anchor'
