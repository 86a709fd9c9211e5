"""`locate_targets`, the one call from arrays to positions."""

import numpy as np
import pytest

import qdsmds_ros
from qdsmds_ros import Anchors, ConfigurationError, InputError, Settings, locate_targets
from qdsmds_ros.simulation.bound import bound_rmse
from qdsmds_ros.simulation.scene import Scene, SceneOptions, paper_anchors

ROOM = paper_anchors()
pytestmark = pytest.mark.filterwarnings('error::UserWarning')

TRUTH = np.array([[12, 7, 1], [20, 25, 4], [5, 5, 5], [5, 5, 5.0]])


def exact(anchors=ROOM):
    target, anchor = np.indices((len(TRUTH), len(anchors))).reshape(2, -1)
    return np.reshape(anchors.observe(anchor, TRUTH[target]), (3, len(TRUTH), -1))


@pytest.mark.parametrize('turned', [True, False])
@pytest.mark.parametrize(('range_std', 'epsilon'), [(0.1, 10), (1.0, 30)])
def test_the_error_is_near_the_bound_and_the_covariance_knows_it(range_std, epsilon, turned):
    options = SceneOptions(tags=1000, range_std=range_std, epsilon_deg=epsilon)
    scene = Scene(options, ROOM if turned else Anchors.create(ROOM.id, ROOM.position))
    links, truth = scene.measure(0), scene.truth(0).position
    arrays = [each.reshape(5, -1).T for each in (links.range, links.azimuth, links.elevation)]
    anchors, settings = ROOM if turned else ROOM.position, Settings(**options.noise_settings())
    found = locate_targets(anchors, *arrays, settings=settings)
    errors = found.position - truth
    bound = bound_rmse(scene.anchors, truth, range_std, np.radians(epsilon))
    assert np.sqrt(np.square(errors).sum(1).mean()) < 1.1 * bound
    squared = np.einsum('ni,nij,nj->n', errors, np.linalg.inv(found.covariance), errors)
    assert 0.9 < np.mean(squared < 7.815) < 0.995


@pytest.mark.parametrize('names', [['range'], ['azimuth', 'elevation'], ['range', 'azimuth']])
def test_any_array_may_be_left_out(names):
    arrays = dict(zip(('range', 'azimuth', 'elevation'), exact(), strict=True))
    settings = Settings(range_std=0.001, angle_std=0.001)
    found = locate_targets(ROOM, **{name: arrays[name] for name in names}, settings=settings)
    np.testing.assert_allclose(found.position, TRUTH, atol=0.01)


def test_rows_keep_their_order_and_one_that_cannot_be_located_is_nan():
    ranges = exact()[0]
    ranges[0], ranges[2, 2:] = np.nan, np.nan
    found = locate_targets(ROOM, ranges)
    assert found.target.tolist() == list('0123')
    assert np.isnan(found.position[[0, 2]]).all() and np.isnan(found.covariance[[0, 2]]).all()
    np.testing.assert_allclose(found.position[[1, 3]], TRUTH[[1, 3]], atol=0.02)
    assert not len(locate_targets(ROOM, ranges[:0]))
    assert np.isnan(locate_targets(ROOM, ranges[0]).position).all()


def test_three_ranges_give_a_position_whose_covariance_covers_its_mirror_image():
    wall = Anchors.create(list('abc'), [[0, 0, 0.5], [0, 30, 0.5], [0, 15, 9]], [0, -np.pi / 2, 0])
    found = locate_targets(wall, exact(wall)[0])
    errors = found.position - TRUTH
    assert np.einsum('ni,nij,nj->n', errors, np.linalg.inv(found.covariance), errors).max() < 7.8


def test_impossible_values_are_named():
    ranges, azimuth, _ = exact()
    with pytest.warns(UserWarning, match='degrees'):
        found = locate_targets(ROOM, ranges, np.degrees(azimuth))
    np.testing.assert_allclose(found.position, TRUTH, atol=0.05)


@pytest.mark.parametrize(
    ('arguments', 'error', 'words'),
    [
        ((ROOM, np.ones((5, 4))), InputError, r'range has shape \(5, 4\).*\(targets, 5\)'),
        (
            (ROOM, np.ones((4, 5)), np.ones((3, 5))),
            InputError,
            r'\(3, 5\), but range has \(4, 5\)',
        ),
        ((ROOM, np.ones((2, 4, 5))), InputError, r'\(2, 4, 5\)'),
        ((ROOM, 'far'), InputError, 'range'),
        ((ROOM,), InputError, 'nothing is measured'),
        ((np.ones((3, 5)), np.ones((1, 5))), ConfigurationError, r'\(3, 5\).*\(anchors, 3\)'),
    ],
)
def test_a_wrong_argument_is_named_with_both_shapes(arguments, error, words):
    with pytest.raises(error, match=words):
        locate_targets(*arguments)


@pytest.mark.parametrize(
    ('factors', 'words'),
    [((1, -1, 1), 'clockwise'), ((1 / 0.3048, 1, 1), 'feet'), ((100, 1, 1), 'centimetres')],
)
def test_a_wrong_convention_is_named(factors, words):
    with pytest.warns(UserWarning, match=words):
        locate_targets(ROOM, *exact() * np.reshape(factors, (3, 1, 1)))


def test_anchors_with_two_coordinates_make_a_flat_site():
    anchors = np.array([[0, 0], [8, 0], [8, 6], [0, 6]])
    found = locate_targets(anchors, np.hypot(*(anchors - [3, 2]).T) + 0.1)
    np.testing.assert_allclose(found.position, [[3, 2, 0]], atol=0.05)


def test_the_public_names_complete():
    assert {name for name in dir(qdsmds_ros) if name[0] != '_'} == set(qdsmds_ros.__all__)
