from dataclasses import astuple

import numpy as np
import pytest

from qdsmds_ros import (
    GeometryError,
    InputError,
    edge_pairs,
    qdsmds_scenario_1,
    qdsmds_scenario_2,
    smds,
)
from qdsmds_ros.simulation.paper import measure_edges, xi
from qdsmds_ros.simulation.scene import paper_anchors

ROOM = paper_anchors().position
SYSTEMS = {
    'smds': lambda anchors, m: smds(anchors, m.distances, m.angles),
    'scenario 1': lambda anchors, m: qdsmds_scenario_1(anchors, m.distances, m.angles),
    'scenario 2': lambda anchors, m: qdsmds_scenario_2(anchors, *astuple(m)),
}
each_system = pytest.mark.parametrize('system', SYSTEMS.values(), ids=SYSTEMS)


def draw(seed, anchors=ROOM, range_std=0.0, epsilon_deg=0, targets=15):
    rng = np.random.default_rng(seed)
    truth = anchors[0] * [1, 1, 0] + rng.uniform(0, [30, 30, 10], (targets, 3))
    return rng, truth, measure_edges(rng, anchors, truth, range_std, np.radians(epsilon_deg))


def lose(rng, measured, share):
    gaps = np.triu(rng.random(measured.angles.shape) < share, 1)
    measured.angles[gaps | gaps.T] = measured.plane_angles[:, gaps | gaps.T] = np.nan


@each_system
@pytest.mark.parametrize('anchors', [ROOM, ROOM[1:], ROOM + np.array([4e5, 5e6, 0])])
@pytest.mark.parametrize('targets', [1, 15])
@pytest.mark.parametrize('missing', [0, 0.3])
def test_exact_measurements_give_exact_targets(system, anchors, targets, missing):
    for seed in range(3):
        rng, truth, measured = draw(seed, anchors, targets=targets)
        lose(rng, measured, missing)
        np.testing.assert_allclose(system(anchors, measured), truth, rtol=0, atol=1e-6)


@each_system
def test_a_third_of_a_noisy_kernel_missing_costs_little(system):
    whole, holed = [], []
    for seed in range(10):
        rng, truth, measured = draw(seed, range_std=0.5, epsilon_deg=15)
        whole.append(xi(system(ROOM, measured), truth))
        lose(rng, measured, 0.3)
        holed.append(xi(system(ROOM, measured), truth))
    assert np.mean(whole) != np.mean(holed) < 1.4 * np.mean(whole)


@each_system
def test_lost_links_and_an_unmeasured_anchor_block_are_no_obstacle(system):
    _, truth, measured = draw(0)
    measured.distances[[*range(10), 12, 27, 50]] = measured.angles[:10, :10] = np.nan
    measured.angles[np.tril_indices(85)] = np.nan  # one triangle says it all
    np.testing.assert_allclose(system(ROOM, measured), truth, rtol=0, atol=1e-6)


@each_system
@pytest.mark.parametrize('lost', ['distances', 'angles'])
def test_a_disconnected_target_is_named(system, lost):
    _, _, measured = draw(0)
    edges = edge_pairs(5, 15)[:, 1] == 5 + 3
    if lost == 'distances':
        measured.distances[edges] = np.nan
    else:  # its edges keep their angles to each other, but to nothing else
        measured.angles[np.ix_(edges, ~edges)] = measured.angles[np.ix_(~edges, edges)] = np.nan
    with pytest.raises(GeometryError, match='target 3 is disconnected'):
        system(ROOM, measured)


@pytest.mark.parametrize('count', [2, 3, 4])
def test_coplanar_anchors_are_enough_for_scenario_2_alone(count):
    _, truth, measured = draw(0, ROOM[:count])
    np.testing.assert_allclose(SYSTEMS['scenario 2'](ROOM[:count], measured), truth, atol=1e-6)
    for name in ('smds', 'scenario 1'):
        with pytest.raises(GeometryError, match='mirror image'):
            SYSTEMS[name](ROOM[:count], measured)


@each_system
def test_one_anchor_is_refused(system):
    with pytest.raises(GeometryError, match='anchors'):
        system(ROOM[:1], draw(0, ROOM[:1])[2])


def test_nearly_coplanar_anchors_never_give_the_mirror_image():
    anchors, refused = ROOM[:4].copy(), 0
    for seed in range(60):
        anchors[0, 2] = 10 - 0.02 * 1.1**seed
        _, truth, measured = draw(seed, anchors, range_std=0.3, epsilon_deg=10)
        try:
            assert xi(smds(anchors, measured.distances, measured.angles), truth) < 1
        except GeometryError:
            refused += 1
    assert 0 < refused < 60


@pytest.mark.parametrize(('epsilon_deg', 'winner'), [(10, 'smds'), (50, 'scenario 2')])
def test_smds_wins_at_small_angle_errors_and_qdsmds_at_large(epsilon_deg, winner):
    draws = [draw(seed, range_std=1.0, epsilon_deg=epsilon_deg) for seed in range(20)]
    errors = {
        name: np.mean([xi(SYSTEMS[name](ROOM, measured), truth) for _, truth, measured in draws])
        for name in ('smds', 'scenario 2')
    }
    assert errors[winner] < 0.9 * max(errors.values())


@pytest.mark.parametrize(
    ('spoil', 'message'),
    [
        (lambda a, d, t: (a[:, :2], d, t), r'anchors has shape \(5, 2\)'),
        (lambda a, d, t: (a, d[:-1], t), 'there are 84 distances'),
        (lambda a, d, t: (a, d, t[:-1]), r'85 edges need \(85, 85\)'),
        (lambda a, d, t: (a, -d, t), 'negative'),
        (lambda a, d, t: (a, d * np.inf, t), 'infinity'),
        (lambda a, d, t: (a, d, np.degrees(t)), 'not degrees'),
    ],
)
def test_bad_input_is_named(spoil, message):
    measured = draw(0)[2]
    with pytest.raises(InputError, match=message):
        smds(*spoil(ROOM, measured.distances, measured.angles))
