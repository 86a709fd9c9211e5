"""A site whose anchors a test plays itself, and a watch on all that its localizers publish."""

import contextlib
import time
from collections import defaultdict

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from qdsmds_ros.nodes.ros.clouds import measurement_cloud
from qdsmds_ros.nodes.ros.stamps import seconds_from_stamp, stamp_from_seconds
from qdsmds_ros.simulation.scene import paper_anchors
from qdsmds_ros.standalone.share import config_path

from harness import NodeProcess, new_namespace, probe_in, xyz

ANCHORS = paper_anchors()
STEADY = {'a': (10.0, 12.0, 2.0), 'b': (21.0, 7.0, 5.0)}
CLOSE = 0.05  # m; the measurements are exact


def sightings(anchor, tags):
    """Return the exact ids, ranges, azimuths and elevations that an anchor has of `tags`."""
    rows = np.full(len(tags), ANCHORS.id.tolist().index(anchor))
    return list(tags), *ANCHORS.observe(rows, np.reshape(list(tags.values()), (-1, 3)))


class Site:
    """Reports `tags` from every anchor ten times a second, while the probe waits."""

    def __init__(self, probe, simulated):
        self.probe, self.simulated = probe, simulated
        self.time, self.paused = 1000.0, False
        self.other_frames = ()  # that a test expects on TF
        self.frames = defaultdict(list)
        self.restore()
        node = probe.node
        self.publishers = {  # best effort, which a subscriber with the default QoS would miss
            anchor: node.create_publisher(
                PointCloud2, f'anchor_{anchor}/measurements', qos_profile_sensor_data
            )
            for anchor in ANCHORS.id
        }
        self.shared = node.create_publisher(PointCloud2, 'measurements', 100)
        self._clock = node.create_publisher(Clock, '/clock', 10)
        node.create_subscription(TFMessage, '/tf', self._take_frames, 100)
        self.reports = probe.record(DiagnosticArray, '/diagnostics')
        self.clouds = probe.record(PointCloud2, 'targets')
        self.poses = probe.record(PoseWithCovarianceStamped, 'target_a/pose')
        node.create_timer(0.1, self._round)

    def restore(self):
        """Go back to the steady tags and sound anchors."""
        self.tags = dict(STEADY)
        self.tamper = {}  # by anchor: from the sound cloud to the clouds that are sent

    def cloud(self, anchor, *columns, **more):
        return measurement_cloud(anchor, stamp_from_seconds(self.time), *columns, **more)

    def forget(self):
        """Forget what was published so far."""
        for record in (self.reports, self.frames, self.clouds, self.poses):
            record.clear()

    def diagnosed(self, cause, part='tags'):
        """Wait for a new report that names `cause`, and return that status."""
        seen = len(self.reports)

        def found():
            statuses = [status for report in self.reports[seen:] for status in report.status]
            return [s for s in statuses if s.name.endswith(part) and cause in s.message]

        return self.probe.wait_for(found, what=f'{cause!r} in the diagnostics')[0]

    def located(self, *tags, times=3):
        """Wait until the tags have been published at their true places some more times."""
        seen = {tag: len(self.frames[tag]) for tag in tags or self.tags}

        def right(tag):
            errors = self.errors(tag)[seen[tag] :]
            return len(errors) >= times and errors[-times:].max() < CLOSE

        self.probe.wait_for(lambda: all(map(right, seen)), what=f'the places of {list(seen)}')

    def errors(self, tag):
        places = np.reshape([place for _, place in self.frames[tag]], (-1, 3))
        return np.linalg.norm(places - self.tags[tag], axis=1)

    def stamps(self, tag):
        return np.array([stamp for stamp, _ in self.frames[tag]])

    def check(self):
        """Hold all that was published since `forget` to what must be true whatever came in."""
        self.located(*STEADY)
        self.probe.wait_for(lambda: self.poses and self.clouds)
        for tag in STEADY:
            assert self.errors(tag).max() < CLOSE
        for tag, frames in self.frames.items():
            assert np.isfinite([place for _, place in frames]).all()
            assert (np.diff(self.stamps(tag)) > 0).all()
        for cloud in self.clouds:
            points = np.frombuffer(cloud.data, '<f8').reshape(cloud.width, -1)
            numbers = points[:, : len(cloud.fields) - 1]  # the id comes last
            assert np.isfinite(numbers).all()
            covariances = numbers[:, [4, 5, 6, 5, 7, 8, 6, 8, 9]].reshape(-1, 3, 3)
            assert np.linalg.eigvalsh(covariances).min() > 0
        for pose in self.poses:
            covariance = pose.pose.covariance.reshape(6, 6)
            assert (covariance == covariance.T).all()
            assert 0 < np.linalg.eigvalsh(covariance).min() < covariance.max() < 1e3

    def _round(self):
        if not self.simulated:
            self.time = time.time()
        elif not self.paused:
            self.time += 0.1
        if self.simulated:
            self._clock.publish(Clock(clock=stamp_from_seconds(self.time)))
        for anchor, publisher in self.publishers.items():
            sound = self.cloud(anchor, *sightings(anchor, self.tags))
            for cloud in self.tamper.get(anchor, lambda cloud: [cloud])(sound):
                publisher.publish(cloud)

    def _take_frames(self, message):
        for frame in message.transforms:
            assert frame.header.frame_id == 'map'
            assert frame.child_frame_id.startswith(('target_', *self.other_frames))
            self.frames[frame.child_frame_id.removeprefix('target_')].append(
                (seconds_from_stamp(frame.header.stamp), xyz(frame.transform.translation))
            )

    def localizer(self, *arguments, **parameters):
        """Start a localizer for this site."""
        defaults = {'anchors_file': config_path('anchors.yaml'), 'use_sim_time': self.simulated}
        namespace = self.probe.node.get_namespace()
        return NodeProcess('localizer', namespace, *arguments, **defaults | parameters)


def change(site, label):
    number = getattr(Transition, f'TRANSITION_{label.upper()}')
    request = ChangeState.Request(transition=Transition(id=number))
    return site.probe.call(ChangeState, 'localizer/change_state', request).success


def set_parameter(site, name, value):
    request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
    return site.probe.call(SetParameters, 'localizer/set_parameters', request).results[0]


@contextlib.contextmanager
def open_site(simulated=False):
    """Yield a site in a namespace of its own, on simulated time or on the real one."""
    with probe_in(new_namespace()) as probe:
        yield Site(probe, simulated)
