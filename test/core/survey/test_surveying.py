import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import orthogonal_procrustes

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.errors import GeometryError
from qdsmds_ros.core.base.geometry import turn_angle
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.examiner import Examiner
from qdsmds_ros.core.survey.procedure import survey
from qdsmds_ros.core.survey.sightings import Known, sightings
from qdsmds_ros.simulation.scene import Scene, SceneOptions, paper_anchors

from scenes import only

PLACES = np.array([[0, 0, 3], [10, 0, 2.5], [11, 8, 3], [0, 9, 2.2], [5, -1, 0.3], [4, 10, 5]])
YAWS = np.outer([0.7, 2.4, -2.4, -0.7, 1.6, -1.5], [0, 0, 1])
SITE = Anchors.create(list('ABCDEF'), PLACES, np.add(YAWS, [0, 0.2, 0]))
LEVEL = Anchors.create(list('ABCD'), PLACES[:4], YAWS[:4])
CEILING = replace(LEVEL, position=PLACES[:4] * [1, 1, 0] + [0, 0, 2.5])
PATH = [5, 4, 1.2] + [4.5, 3.5, 0.8] * np.sin(np.linspace(0, 1, 300)[:, None] * [13, 19, 29])
FLOOR = PATH * [1, 1, 0] + [0, 0, 1]
NOISE = np.array([0.03, 0.02, 0.02])[:, None]


def seen(site, anchor, points):
    values = np.array(site.observe(anchor, points))
    values[0] = site.readings(anchor, values[0])
    return values + np.random.default_rng(0).normal(size=values.shape) * NOISE


def walk(site=SITE, path=PATH):
    step, anchor = np.indices((len(path), len(site))).reshape(2, -1)
    return Measurements.create(step / 4, site.id[anchor], 'T', *seen(site, anchor, path[step]))


def pairs(site=SITE, one_way=False):
    step, first, second = np.indices((20, len(site), len(site))).reshape(3, -1)
    links = seen(site, first, site.position[second])
    rows = Measurements.create(step, site.id[first], site.id[second], *links)
    return rows[first < second if one_way else first != second]


def heights(site):
    return replace(site, position=site.position * [np.nan, np.nan, 1])


def run(links, listed=SITE[:0], oriented=False, **settings):
    known = Known.of(links, listed, np.full(len(listed), oriented))
    settings = Settings(**settings)
    rows = sightings(links, known.anchors, Examiner(known.anchors), settings)
    return survey(rows, known, settings)


def errors(result, site, framed=False):
    """Return the worst distance and turn, after the best rigid motion unless `framed`."""
    assert result.usable
    found = result.anchors
    true = site[np.array([list(site.id).index(name) for name in found.id])]
    one, two, turn = found.position, true.position, np.eye(3)
    if not framed:
        one, two = one - one.mean(0), two - two.mean(0)
        turn = orthogonal_procrustes(one, two)[0]
    turns = turn_angle(turn.T @ found.rotation @ true.rotation.swapaxes(1, 2))
    return np.linalg.norm(one @ turn - two, axis=1).max(), math.degrees(turns.max())


def test_a_walk_gives_every_pose_in_a_frame_with_z_up():
    result = run(walk())
    place, turn = errors(result, replace(SITE, position=PLACES - [0, 0, 0.3]), True)
    assert len(result.anchors) == 6
    assert place < 0.06 and turn < 0.7
    assert not result.mirrored


def test_one_tag_surveys_the_papers_room_though_its_id_is_an_anchors():
    scene = Scene(SceneOptions(tags=1, seed=3))
    result = run(Measurements.concatenate([scene.measure(n) for n in scene.rounds(120)]))
    place, turn = errors(result, scene.anchors)
    assert len(result.anchors) == 5
    assert place < 0.1 and turn < 1.5


def test_reflections_do_not_bend_four_anchors_at_one_height():
    places = [[16, 2, 2.5], [-4, 12, 2.5], [-16, 4, 2.5], [-5, -12, 2.5]]
    site = Anchors.create(list('ABCD'), places, np.outer([3, -1.2, 0, 1.2], [0, 0, 1]))
    narrow = [0, 0, 1] + [11, 9, 0] * np.sin(np.linspace(0, 12, 600)[:, None] + [0, 2.7, 0])
    links, rng = walk(site, narrow), np.random.default_rng(0)
    links.azimuth += rng.normal(0, 0.1, len(links))
    links.elevation += rng.normal(0, 0.1, len(links))
    clean = errors(run(links), site)
    links.range += rng.uniform(1, 5, len(links)) * (rng.random(len(links)) < 0.04)
    assert errors(run(links), site) == pytest.approx(clean, rel=0.3)


@pytest.mark.parametrize('settings', [{}, {'height': 1.0}])
def test_anchors_with_azimuths_alone_are_level(settings):
    result = run(only(walk(LEVEL, FLOOR), 'range', 'azimuth'), **settings)
    lifted = replace(LEVEL, position=LEVEL.position - [0, 0, not settings])
    place, turn = errors(result, lifted, framed=True)
    assert place < 0.1 and turn < 0.5
    assert result.anchors.rotation[:, 2, 2] == pytest.approx(1)


def test_four_cheap_modules_get_their_places_and_their_delay_from_a_walk():
    links = only(walk(replace(CEILING, range_offset=np.full(4, 0.5)), FLOOR), 'range')
    result = run(links, heights(CEILING), height=1.0)
    assert errors(result, CEILING, framed=True)[0] < 0.06
    assert result.anchors.range_offset == pytest.approx(0.5, abs=0.03)
    assert result.mirrored


@pytest.mark.parametrize('one_way', [False, True])
def test_ranges_between_anchors_and_their_heights_give_the_layout(one_way):
    result = run(only(pairs(SITE, one_way), 'range'), heights(SITE))
    assert len(result.anchors) == 6
    assert errors(result, SITE, framed=True)[0] < 0.06


def test_ranges_between_anchors_at_many_heights_give_the_layout_alone():
    tall = replace(SITE, position=PLACES * [1, 1, 0] + np.outer([0, 8, 1, 7, 9, 0], [0, 0, 1]))
    assert errors(run(only(pairs(tall), 'range')), tall)[0] < 0.06


def test_anchors_that_see_each_other_give_every_pose():
    place, turn = errors(run(pairs()), SITE)
    assert place < 0.06 and turn < 1


def test_ranges_between_anchors_join_a_walk_with_angles_alone():
    links = [only(pairs(), 'range'), only(walk(), 'azimuth', 'elevation')]
    place, turn = errors(run(Measurements.concatenate(links)), SITE)
    assert place < 0.1 and turn < 1


@pytest.mark.parametrize(
    'kinds', [('range', 'azimuth', 'elevation'), ('range',), ('azimuth', 'elevation')]
)
def test_new_anchors_join_a_working_site_that_stays_as_it_is(kinds):
    far = replace(SITE, position=np.add(PLACES, [5e5, 4e6, 100]))
    result = run(only(walk(far, np.add(PATH, [5e5, 4e6, 100])), *kinds), far[1:5], oriented=True)
    place, turn = errors(result, far, framed=True)
    assert len(result.anchors) == 6 and place < 0.15
    assert turn < 1 or kinds == ('range',)
    assert (result.anchors.position[:4] == far.position[1:5]).all()


@pytest.mark.parametrize('count', [1, 2])
def test_one_whole_anchor_or_two_fix_the_frame(count):
    turned = Anchors.create(
        SITE.id, PLACES[:, [1, 0, 2]] * [-1, 1, 1] + 7, np.add(YAWS, [0, 0.2, np.pi / 2])
    )
    result = run(walk(), turned[2 : 2 + count], oriented=True)
    assert errors(result, turned, framed=True)[0] < 0.1
    assert not result.open_motions


def test_a_known_anchor_in_a_wrong_place_is_named():
    wrong = SITE.changed(2, position=PLACES[2] + [2, 1, 0])
    with pytest.raises(GeometryError, match=r'put C \d\.\d m from its listed place'):
        run(walk(), wrong[:5])


@pytest.mark.parametrize(
    'links',
    [
        walk(path=PATH * [1, 0, 0] + [0, 4, 1]),
        walk(path=PATH * 0 + [5, 4, 1]),
        only(pairs(paper_anchors()), 'range'),
        only(pairs(CEILING), 'range'),
        only(walk(CEILING, PATH * [1, 0, 0] + [0, 4, 1]), 'range'),
    ],
    ids=['a line', 'one point', "the paper's five", 'one ceiling', 'ranges on a line'],
)
def test_what_cannot_fix_the_site_gives_no_confident_answer(links):
    assert not run(links).usable


def test_angles_alone_have_no_scale():
    with pytest.raises(GeometryError, match='no scale'):
        run(only(walk(), 'azimuth', 'elevation'))


def test_an_anchor_that_is_hardly_heard_is_named_and_left_out():
    links = walk()
    result = run(links[(links.anchor != 'F') | (links.time < 0.4)])
    assert result.usable and list(result.anchors.id) == list('ABCDE')


def test_anchors_that_take_no_part_cost_no_square_of_memory():
    idle = Anchors.create(range(1000, 5000), np.outer(range(4000), [1, 2, 0]))
    tracemalloc.start()
    result = run(pairs(), Anchors.concatenate([idle, SITE]), oriented=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(idle) ** 2 / 2
    assert result.given.all()
    assert result.rows.nonzero()[0].tolist() == list(range(4000, 4000 + len(SITE)))
