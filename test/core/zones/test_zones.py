"""Which zone a position is in, how likely that is, and the events that follow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from benchmarks.random_buildings import draw
from benchmarks.rooms import evaluate
from qdsmds_ros import ConfigurationError, Pipeline, Settings, Zone, ZoneEvents
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.core.zones.polygons import Polygons
from qdsmds_ros.core.zones.zones import Zones, name_places

from scenes import STAGGERED, sightings


def box(x0, y0, x1, y1):
    return [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]


def inside(points, x0, y0, x1, y1):
    return ((points > [x0, y0]) & (points < [x1, y1])).all(-1)


def test_the_mass_in_a_box_is_the_product_of_two_intervals_even_on_its_border():
    means = np.array([[1, 1], [0, 1], [0, 0], [-1, 4], [3, 2.9], [50, 0], [3, -1]], float)
    covariance = np.diag([0.25, 4])[..., None].repeat(len(means), -1)
    mass = Polygons([np.array(box(0, 0, 3, 2), float)]).mass(np.zeros(7, int), means.T, covariance)
    expected = norm.cdf([3, 2], means, [0.5, 2]) - norm.cdf([0, 0], means, [0.5, 2])
    assert_allclose(mass, expected.prod(1), atol=1e-4)


def test_nested_and_concave_zones_agree_with_sampling():
    rng, far = np.random.default_rng(0), np.array([5e5, 4e6])
    ell = [[0, 0], [0, 8], [3, 8], [3, 4], [8, 4], [8, 0]]  # clockwise
    shapes = {
        'ell': ell,
        'bay': box(1, 1, 5, 3),
        'desk': box(2, 1.5, 3, 2.5),
        'yard': box(3, 4, 8, 8),
    }
    zones = [Zone.create(name, corners + far, 0) for name, corners in shapes.items()]
    table = Zones([*zones, Zone.create('loft', box(0, 0, 6, 3) + far, 1)])

    def named(points):
        tests = [inside(points, *each) for each in ((2, 1.5, 3, 2.5), (1, 1, 5, 3), (3, 4, 8, 8))]
        return np.select([*tests, inside(points, 0, 0, 8, 8)], ['desk', 'bay', 'yard', 'ell'], '')

    means, roots = rng.uniform(-1, 8, (60, 2)), rng.normal(0, 0.6, (60, 2, 2))
    means[0] = 2.5, 2
    samples = means[:, None] + rng.normal(size=(60, 5000, 2)) @ roots
    covariance, storey = np.einsum('nki,nkj->ijn', roots, roots), np.zeros(60, int)
    zone = table.at((means + far).T, storey)
    assert table.names[zone].tolist() == named(means).tolist()
    assert len(set(zone)) == 5
    expected = (named(samples) == named(means)[:, None]).mean(1)
    assert_allclose(
        table.probability(zone, (means + far).T, covariance, storey), expected, atol=0.03
    )


@pytest.mark.parametrize(
    ('corners', 'words'),
    [
        ([[0, 0], [1, 1], [0, 0]], 'has 2 corners'),
        (
            [[0, 0], [2, 2], [2, 0], [0, 3]],
            'crosses itself, on the edges that follow corners 1 and 3',
        ),
        ([[0, 0], [1, 1], [3, 3], [3, -1], [1, 1], [0, 2]], 'crosses itself'),
        ([[0, 0], [1, 1], [2, 2]], 'no area'),
        ([[0, 0], [1, np.nan], [2, 0]], 'not two numbers'),
        ([[np.cos(n / 90), np.sin(n / 90)] for n in range(501)], 'give 3 to 500'),
    ],
)
def test_a_bad_polygon_is_refused(corners, words):
    with pytest.raises(ConfigurationError, match=f"zone 'a' .*{words}"):
        Zone.create('a', corners)


def test_an_outline_may_touch_itself_to_go_around_a_courtyard():
    ring = [*box(0, 0, 6, 6), [0, 0], [2, 2], [2, 4], [4, 4], [4, 2], [2, 2]]
    table = Zones([Zone.create('cloister', ring)])
    found = table.at(np.array([[1.0, 3], [3, 3]]), np.zeros(2, int))
    assert table.names[found].tolist() == ['cloister', '']


def test_a_name_stands_clear_of_the_zones_inside_its_own():
    zones = [Zone.create('bed', box(3, 2, 5, 4)), Zone.create('ward', box(0, 0, 8, 6))]
    places = [(zone.name, *place, width) for zone, place, width in name_places(zones, 0)]
    assert places == [('ward', 4, pytest.approx(5.1), 8), ('bed', 4, 3, 2)]


def test_a_walker_gives_events_and_a_tag_on_a_border_does_not_flap():
    zones = [Zone.create('west', box(0, 0, 4, 6)), Zone.create('east', box(4, 0, 8, 6))]
    pipeline, rng = Pipeline(STAGGERED, Settings(rate=5), zones=zones), np.random.default_rng(0)
    border, rounds, events = [[4, y, 1] for y in np.linspace(1, 5, 20)], [], []
    for time in np.arange(0, 12, 0.2):
        rounds.append(
            sightings(STAGGERED, border + [[2 + time, 3, 1]] * int(time < 4), time, rng=rng)
        )
    ticks = list(replay(pipeline, rounds, lambda *_: events.append(pipeline.events())))
    events = ZoneEvents.concatenate(events)
    assert len({tick.zone[0] for tick in ticks} | {tick.zone[1] for tick in ticks}) == 2
    assert events[events.target != '20'].reason.tolist() == ['found'] * 20
    walker = events[events.target == '20']
    assert list(zip(walker.event, walker.zone, walker.reason, strict=True)) == [
        ('enter', 'west', 'found'),
        ('leave', 'west', 'moved'),
        ('enter', 'east', 'moved'),
        ('leave', 'east', 'lost'),
    ]
    assert 2 < walker.time[1] < 3.1
    assert walker.time[3] == pytest.approx(3.8 + 3)
    pipeline.step(0)
    assert pipeline.events().reason.tolist() == ['reset'] * 20


def test_in_a_random_building_more_rooms_are_right_than_by_projection():
    building = draw(7, tags=40)
    assert (building.traits['links'], len(building.floors) > 1) == ('angles', True)
    outcome = evaluate(building)
    assert outcome.right >= max(outcome.projected, 0.9 * outcome.tags)
    assert outcome.sure_and_wrong < 0.01 * outcome.sure
