import zlib

import numpy as np
from visualization_msgs.msg import MarkerArray

from harness import PATIENT
from sites import open_site


def test_two_shards_split_the_tags_and_one_outlives_the_other():
    with (
        open_site() as site,
        site.localizer(prelude=PATIENT, shards=2, shard=0),
        site.localizer(prelude=PATIENT, shards=2, shard=1) as second,
    ):
        site.tags |= {str(n): (2.0 * n, 29.0 - n, 3.0) for n in range(1, 11)}
        shares = [[tag for tag in site.tags if zlib.crc32(tag.encode()) % 2 == n] for n in (0, 1)]
        arrays = site.probe.record(MarkerArray, 'markers')
        site.located()
        for shard, tags in enumerate(shares):
            site.diagnosed(f'{len(tags)} tags located', f'localizer (shard {shard}): tags')

        def labels():
            latest = {(m.ns, m.id): m for array in arrays for m in array.markers}
            return {m.text for m in latest.values() if m.ns.startswith('labels')}

        site.probe.wait_for(lambda: labels() == set(site.tags))
        assert all((np.diff(site.stamps(tag)) > 0).all() for tag in site.tags)  # none twice

        second.process.kill()
        second.wait()
        killed = site.time
        site.located(*shares[0], times=5)
        assert all(site.stamps(tag).max() < killed + 1e-3 for tag in shares[1])
