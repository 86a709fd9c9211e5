"""The localizer's topic `markers`: one message holds its whole picture."""

import time
from collections.abc import Callable, Iterable

from visualization_msgs.msg import Marker, MarkerArray

from qdsmds_ros.core.base.names import shard_suffix
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.nodes.drawing.pen import Pen
from qdsmds_ros.nodes.drawing.site import site_markers
from qdsmds_ros.nodes.drawing.stage import Stage
from qdsmds_ros.nodes.drawing.tags import TagMarkers, link_markers, peer_markers
from qdsmds_ros.nodes.drawing.zones import zone_markers
from qdsmds_ros.nodes.localizer.outputs import finite
from qdsmds_ros.nodes.ros.topics import Topics

_PERIOD = 0.09  # s between pictures, at least
_SITE_PERIOD = 1.0  # s
_DRAWING_SHARE = 0.1  # of the time, at most, goes into markers


class Picture:
    """Draws only while somebody looks."""

    def __init__(
        self,
        topics: Topics,
        pipeline: Pipeline,
        frame_id: str,
        more: Callable[[Pen], Iterable[Marker]],
    ) -> None:
        """Advertise the topic. `more` draws whatever else there is."""
        self._pipeline, self._frame_id, self._more = pipeline, frame_id, more
        self._publisher, self._tags = topics.publisher(MarkerArray, 'markers'), TagMarkers()
        self._due = self._site_due = 0.0
        self._stage = Stage.around(())
        self._zones: tuple[object, list[Marker]] = None, []  # and what they were drawn for

    def draw(self) -> None:
        """Publish a picture, if one is due."""
        began, cpu = time.monotonic(), time.thread_time()
        if began < self._due or not self._publisher.get_subscription_count():
            return
        pipeline, settings = self._pipeline, self._pipeline.settings
        if began >= self._site_due:
            self._stage = Stage.of(
                pipeline.anchors, settings.bounds, settings.floors, pipeline.zones
            )
        stage = self._stage
        lifetime = max(settings.timeout, 2 / settings.rate, 2.0)
        pen = Pen(stage, self._frame_id, lifetime, shard_suffix(settings))
        located = finite(pipeline.located())
        markers = [
            *self._tags.draw(pen, located),
            *link_markers(pen, pipeline.anchors, pipeline.residuals()),
            *self._more(pen),
        ]
        if settings.peers:
            markers += peer_markers(pen, pipeline.peer_links(), located)
        if began >= self._site_due:
            markers += site_markers(Pen(stage, self._frame_id, 0), pipeline.anchors)
            markers += self._zone_markers(stage)
            self._site_due = began + _SITE_PERIOD
        self._publisher.publish(MarkerArray(markers=markers))
        self._due = began + max((time.thread_time() - cpu) / _DRAWING_SHARE, _PERIOD)

    def _zone_markers(self, stage: Stage) -> list[Marker]:
        """Return the markers of the zones, which are made anew only if the stage has changed."""
        floors = self._pipeline.settings.floors
        if (key := (floors, *stage.low, *stage.high)) != self._zones[0]:
            pen = Pen(stage, self._frame_id, 0)
            self._zones = key, zone_markers(pen, self._pipeline.zones, floors)
        return self._zones[1]
