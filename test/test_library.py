"""The public API checks what it is given."""

import numpy as np
import pytest

from qdsmds_ros import (
    Anchors,
    Measurements,
    Pipeline,
    QdsmdsError,
    edge_pairs,
    qdsmds_scenario_1,
    qdsmds_scenario_2,
    smds,
)
from qdsmds_ros.core.base.errors import InputWarning
from qdsmds_ros.core.mds.kernels import EdgeMeasurements
from qdsmds_ros.simulation.noise import gamma_ranges, tikhonov_errors
from qdsmds_ros.simulation.scene import paper_anchors

PLACES = np.eye(3)
ANCHORS = paper_anchors().position


@pytest.mark.parametrize(
    ('call', 'words'),
    [
        (lambda: Anchors.create(3, PLACES), 'give a list'),
        (lambda: Anchors.create(['a', 'b'], PLACES), r'position has shape \(3, 3\)'),
        (lambda: Anchors.create(['a'], [['x', 0, 0]]), 'not an array of numbers'),
        (lambda: Measurements.create(0, ['a', 'b'], [*'tuv'], 1), 'one common length'),
        (lambda: Measurements.create(0, 'a', 't', 'far'), 'range is not an array of numbers'),
        (lambda: Pipeline('anchors.csv'), 'give Anchors'),
        (lambda: Pipeline(paper_anchors(), {'rate': 5}), 'give Settings'),
        (lambda: Pipeline(paper_anchors()).add([(0, 'a', 't', 1)]), 'give Measurements'),
        (lambda: Pipeline(paper_anchors()).step(None), 'give the time in seconds'),
        (lambda: edge_pairs(4, -1), 'whole number'),
    ],
)
def test_a_wrong_argument_raises_our_own_error(call, words):
    with pytest.raises(QdsmdsError, match=words):
        call()


@pytest.mark.parametrize(
    ('call', 'words'),
    [
        (lambda: Anchors.create(range(5001), 0), '5001 anchors'),
        (lambda: Anchors.create(['a'], [[np.inf, 0, 0]]), 'position holds an infinity'),
        (lambda: Measurements.create(0, 'a', None, 1), 'target holds None'),
    ],
)
def test_a_doubtful_argument_gets_a_warning(call, words):
    with pytest.warns(InputWarning, match=words):
        call()


def test_numbers_in_an_array_of_objects_are_ids_too():
    assert Measurements.create(0, np.array([7], object), 't', 1).anchor.tolist() == ['7']


def exact(rng, targets):
    nodes = np.vstack([ANCHORS, rng.uniform(0, [30, 30, 10], (targets, 3))])
    i, j = edge_pairs(5, targets).T
    return nodes[i] - nodes[j]


@pytest.mark.parametrize('system', [smds, qdsmds_scenario_1, qdsmds_scenario_2])
@pytest.mark.parametrize('words', ['cosines', 'both triangles', 'order of edge_pairs'])
def test_angles_that_no_geometry_fits_get_a_warning(system, words):
    edges = exact(np.random.default_rng(0), 6)
    if words == 'order of edge_pairs':
        edges[10:] = edges[10:].reshape(5, 6, 3).swapaxes(0, 1).reshape(-1, 3)
    distances, angles, *planes = vars(EdgeMeasurements.of(edges)).values()
    angles = {'cosines': np.cos(angles), 'both triangles': np.triu(angles)}.get(words, angles)
    with pytest.warns(InputWarning, match=words):
        system(ANCHORS, distances, angles, *planes[: 2 * (system is qdsmds_scenario_2)])


@pytest.mark.parametrize('spoil', [np.triu, np.cos, np.abs])
def test_plane_angles_must_be_signed_and_whole(spoil):
    *rest, plane_angles = vars(EdgeMeasurements.of(exact(np.random.default_rng(0), 2))).values()
    with pytest.warns(InputWarning, match='signed angles'):
        qdsmds_scenario_2(ANCHORS, *rest, spoil(plane_angles))


@pytest.mark.filterwarnings('error::qdsmds_ros.core.base.errors.InputWarning')
def test_the_papers_worst_noise_passes():
    rng = np.random.default_rng(0)
    for targets in [1, 2, 15] * 100:
        measured = EdgeMeasurements.of(exact(rng, targets))
        angles = measured.angles + tikhonov_errors(rng, np.radians(50), measured.angles.shape)
        distances = measured.distances.copy()
        distances[10:] = gamma_ranges(rng, distances[10:], 2.0)
        assert smds(ANCHORS, distances, angles).shape == (targets, 3)
