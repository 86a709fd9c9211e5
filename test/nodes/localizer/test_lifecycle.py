import numpy as np
from lifecycle_msgs.srv import GetState

from qdsmds_ros.io.anchors import write_anchors

from sites import ANCHORS, change, open_site, set_parameter


def state(site):
    return site.probe.call(GetState, 'localizer/get_state', GetState.Request()).current_state.label


def test_deactivated_it_is_silent_and_configured_again_it_rereads_its_files(tmp_path):
    file = tmp_path / 'anchors.csv'
    write_anchors(file, ANCHORS)
    with open_site() as site, site.localizer(anchors_file=file) as node:
        site.located()
        assert state(site) == 'active'
        assert not change(site, 'cleanup')  # not from this state
        assert change(site, 'deactivate')
        outputs = (
            'targets',
            'target_a/pose',
            'poses',
            'markers',
            'tf',
            'tf_static',
            'diagnostics',
        )
        site.probe.wait_for(lambda: not any(map(site.probe.node.count_publishers, outputs)))

        file.write_text('no anchors\n')
        assert change(site, 'cleanup')
        assert not change(site, 'configure')
        assert state(site) == 'unconfigured'
        assert 'anchors.csv: ' in node.output

        moved = ANCHORS[np.arange(len(ANCHORS))]
        moved.position += [100, 0, 0]
        write_anchors(file, moved)
        assert change(site, 'configure')
        assert change(site, 'activate')
        site.probe.wait_for(lambda: abs(site.errors('a')[-1] - 100) < 0.01)
        assert change(site, 'active_shutdown')
        assert node.interrupt() == 0


def test_without_autostart_it_waits_for_a_manager():
    with open_site() as site, site.localizer(autostart=False):
        assert state(site) == 'unconfigured'
        assert change(site, 'configure')
        assert not site.frames
        assert change(site, 'activate')
        site.located()


def test_tuning_changes_at_run_time_and_a_bad_value_is_refused_with_a_reason():
    with open_site() as site, site.localizer():
        site.located()
        for name, value, reason in [
            ('range_std', -1.0, 'range'),
            ('rate', 'fast', "'rate' is 'fast'; use a number"),
            ('bounds', [1.0, 2.0], 'x_min'),
            ('world_frame', 'earth', 'deactivate the node'),
        ]:
            result = set_parameter(site, name, value)
            assert not result.successful
            assert reason in result.reason
        site.check()

        assert set_parameter(site, 'tracking', False).successful
        seen = len(site.poses)  # exact links soon teach it better, so the change shows briefly
        assert set_parameter(site, 'range_std', 5).successful
        site.probe.wait_for(
            lambda: any(pose.pose.covariance[0] > 0.02 for pose in site.poses[seen:])
        )
        assert set_parameter(site, 'rate', 2).successful
        site.probe.wait_for(lambda: (np.diff(site.stamps('a'))[-2:] > 0.35).all())
