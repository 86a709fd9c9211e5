import numpy as np
import pytest

from qdsmds_ros.simulation.scene import Scene, SceneOptions

from scenes import locate


@pytest.mark.parametrize('options', [{}, {'measures': 'angles', 'take_turns': True}])
def test_a_tag_gets_the_same_estimates_in_a_fleet_as_among_few(options):
    scene = Scene(SceneOptions(tags=80, **options))
    rounds = [scene.measure(index) for index in range(25)]
    fleet = locate(scene.anchors, *rounds)
    few = locate(scene.anchors, *[each[each.target.astype(int) <= 20] for each in rounds])
    same = fleet[fleet.target.astype(int) <= 20]
    np.testing.assert_allclose(same.position, few.position, atol=1e-9, rtol=0)
