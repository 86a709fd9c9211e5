import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.geometry import rigid, rotation_from_rpy
from qdsmds_ros.core.robot.rigid_bodies import Body, BodyPose

OFFSETS = {
    'a': np.array([0.6, 0.1, 0.3]),
    'b': np.array([-0.5, 0.4, 0.5]),
    'c': np.array([0, -0.6, 0.2]),
}
PLACE = np.array([4.0, -2.0, 1.0])
NOISE = np.diag([0.01, 0.02, 0.04]) ** 2
TILTED, LEVEL = rotation_from_rpy([[0.3, -0.2, 2.5], [0, 0, -3.0]])


def body(names):
    return Body('cart', {name: OFFSETS[name] for name in names})


def tags(names, rotation, time=0.0, rng=None):
    places = np.array([PLACE + rotation @ OFFSETS[name] for name in names])
    if rng is not None:
        places += rng.multivariate_normal(np.zeros(3), NOISE, len(names))
    ids, covariance = np.array(list(names), object), np.tile(NOISE, (len(names), 1, 1))
    return Estimates(np.full(len(ids), time), ids, places, covariance, np.zeros_like(places))


@pytest.mark.parametrize(
    ('names', 'rotation'), [('ab', LEVEL), ('abc', TILTED), ('abc', np.diag([1.0, -1, -1]))]
)
def test_exact_tags_give_the_exact_pose(names, rotation):
    pose = body(names).locate(tags(names, rotation))
    np.testing.assert_allclose(
        rigid(pose.position, pose.rotation), rigid(PLACE, rotation), atol=1e-9
    )
    assert np.linalg.eigvalsh(pose.covariance).min() > 0


@pytest.mark.parametrize('names', ['ab', 'abc'])
def test_the_covariance_holds_the_errors_of_position_and_orientation(names):
    rng, squares = np.random.default_rng(0), []
    for _ in range(400):
        # Two tags take the body as level, to within 0.05 rad.
        tilt = Rotation.from_rotvec([*rng.normal(0, 0.05, 2), 0]).as_matrix()
        pose = body(names).locate(tags(names, tilt @ LEVEL, rng=rng))
        turn = Rotation.from_matrix(pose.rotation @ (tilt @ LEVEL).T).as_rotvec()
        error = np.concatenate([pose.position - PLACE, turn])
        squares.append(error @ np.linalg.solve(pose.covariance, error))
    assert np.mean(squares) == pytest.approx(6, rel=0.15)


def test_a_body_carries_on_as_its_tags_hide_and_says_what_it_no_longer_knows():
    cart, poses = body('abc'), []
    for time, names in enumerate(['abc', 'ab', 'a', 'a']):
        poses.append(cart.locate(tags(names, TILTED, time)))
        np.testing.assert_allclose(poses[-1].position, PLACE, atol=1e-9)
        np.testing.assert_allclose(poses[-1].rotation, TILTED, atol=1e-9)
    roll, yaw = np.array([pose.covariance.diagonal()[[3, 5]] for pose in poses]).T
    assert (np.diff(roll) > 0).all()
    assert yaw[1] < 0.01 < 1 < yaw[2] < yaw[3] < 4


def test_there_is_no_pose_before_any_yaw_and_none_twice():
    cart = body('ab')
    assert cart.locate(tags('a', LEVEL)) is None
    assert cart.locate(tags('ab', LEVEL, 1))
    assert cart.locate(tags('ab', LEVEL, 1)) is None


def test_tags_heard_at_different_times_are_brought_to_one_by_their_velocity():
    seen = tags('ab', LEVEL, 1.0)
    seen.velocity[:] = [2, 1, 0]
    seen.time[0], seen.position[0] = 0.9, seen.position[0] - [0.2, 0.1, 0]
    np.testing.assert_allclose(body('ab').locate(seen).rotation, LEVEL, atol=1e-9)


def test_tags_one_above_the_other_are_refused():
    with pytest.raises(ConfigurationError, match="body 'mast' has no yaw"):
        Body('mast', {'a': np.zeros(3), 'b': np.array([0, 0, 1.0])})


def test_a_hidden_tags_last_estimate_does_not_turn_the_body():
    cart, seen = body('ab'), tags('ab', LEVEL)
    seen.velocity[1] = [0, 1, 0]  # it was moving when last heard, and the body has stopped
    for time in (0.0, 0.1, 0.2, 0.3, 0.4):
        seen.time[0] = time
        pose = cart.locate(seen)
    np.testing.assert_allclose(pose.rotation, LEVEL, atol=1e-9)


@pytest.mark.parametrize('names', ['a', 'ab', 'abc'])
def test_the_twist_is_along_the_bodys_axes_and_its_covariance_holds_its_errors(names):
    rng, squares = np.random.default_rng(0), []
    cart = Body('cart', {name: OFFSETS[name] for name in names}, has_odometry=True)
    linear, spread = np.array([2.0, -0.5, 0.1]), np.diag([0, 0, 0, 1e-4, 1e-4, 3e-3])
    for _ in range(300):
        angular = rng.normal(0, [0.1, 0.1, 1.0])
        seen = tags(names, LEVEL)
        seen.velocity = np.array([LEVEL @ (linear + np.cross(angular, OFFSETS[n])) for n in names])
        seen.velocity += rng.multivariate_normal(np.zeros(3), NOISE, len(names))
        seen.velocity_covariance = seen.covariance
        askew = Rotation.from_rotvec(rng.normal(0, spread.diagonal()[3:] ** 0.5)).as_matrix()
        twist = cart.twist(BodyPose(0.0, PLACE, askew @ LEVEL, spread), seen)
        error = np.append(twist.linear - linear, twist.angular - angular)
        squares.append(error @ np.linalg.solve(twist.covariance, error))
    assert np.mean(squares) == pytest.approx(6, rel=0.2)
