"""A node that publishes between its ticks."""

import numpy as np

from sites import open_site


def test_poses_come_between_ticks_and_stop_when_the_anchors_do():
    with open_site() as site, site.localizer(rate=5.0, pose_rate=50.0):
        site.located(times=40)
        assert np.median(np.diff(site.stamps('a'))) < 0.05
        last, site.tags = site.time, {'b': site.tags['b']}
        site.probe.wait_for(lambda: site.stamps('b')[-1] > last + 1)
        assert last < site.stamps('a')[-1] < last + 2 / 5 + 1e-3
        site.restore()
        site.check()
