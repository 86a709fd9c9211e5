"""Three robots in three namespaces, which see the same tags and share one TF topic."""

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

from qdsmds_ros.nodes.ros.topics import TF_STATIC_QOS
from qdsmds_ros.standalone.share import config_path

from harness import NodeProcess
from sites import ANCHORS, open_site


def robot(site, name, **parameters):
    shared = site.probe.node.get_namespace()
    rules = [f'anchor_{a}/measurements:={shared}/anchor_{a}/measurements' for a in ANCHORS.id]
    arguments = [word for rule in rules for word in ('-r', rule)]
    file = config_path('anchors.yaml')
    return NodeProcess(
        'localizer', f'{shared}/{name}', *arguments, root=shared, anchors_file=file, **parameters
    )


def test_a_prefix_keeps_frames_apart_and_without_one_the_collision_is_named(tmp_path):
    (bodies := tmp_path / 'bodies.csv').write_text('body,target,x,y,z\nr,a,0,2,2\nr,b,11,-3,5\n')
    with (
        open_site() as site,
        robot(site, 'r1', frame_prefix='r1/', bodies_file=bodies) as apart,
        robot(site, 'r2'),
        robot(site, 'r3'),
    ):
        probe, site.other_frames = site.probe, ('r1/',)
        static = probe.record(TFMessage, '/tf_static', TF_STATIC_QOS)
        odometries = probe.record(Odometry, 'r1/target_a/odometry')
        poses = probe.record(PoseWithCovarianceStamped, 'r1/body_r/pose')
        probe.wait_for(lambda: odometries and poses and len(static) == 3)
        for name, other in (('r2', 'r3'), ('r3', 'r2')) * 2:
            status = site.diagnosed('publishes the same frames', f'{name}/localizer: tags')
            assert f'{other}/localizer has target_a, target_b too' in status.message
            assert 'r1/localizer' not in status.message
        assert 'same frames' not in apart.output
    assert {'r1/target_a', 'r1/target_b', 'r1/body_r'} <= site.frames.keys()
    assert 'r1/anchor_1' in {each.child_frame_id for m in static for each in m.transforms}
    assert (odometries[0].header.frame_id, odometries[0].child_frame_id) == ('map', 'r1/target_a')
