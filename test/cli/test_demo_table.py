from qdsmds_ros.cli.demo_table import Scoreboard
from qdsmds_ros.simulation.scene import Scene, SceneOptions


def test_the_table_gives_each_tags_errors_and_folds_a_large_fleet():
    scene = Scene(SceneOptions(tags=100))
    board = Scoreboard(scene)
    for time, error in [(1.0, 7.0), (2.0, 1.0)]:
        estimates = scene.truth(time)[:2]
        estimates.position[:, 0] += error
        estimates.target = estimates.target.copy()
        estimates.target[1] = 'stranger'
        board.add(estimates)
    _, first, second, more, _, summary = board.table(most_tags=2)
    assert first.split()[4:] == ['1.00', '5.00', '2']
    assert second.split() == ['2', 'not', 'located']
    assert '98 more' in more
    assert summary == '1 of 100 tags located, 2 poses, RMS error 5.00 m'
