"""`localizer_node`: a managed node around `Activity`, with parameters that change at run time."""

from collections.abc import Callable
from functools import partial
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter

from qdsmds_ros.core.base.errors import ConfigurationError, QdsmdsError
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.io.devices.wiring import Wiring
from qdsmds_ros.io.text.shown import shown
from qdsmds_ros.nodes.localizer.activity import Activity, Site
from qdsmds_ros.nodes.ros.parameters import declare
from qdsmds_ros.nodes.ros.runner import run
from qdsmds_ros.nodes.ros.topics import Topics

FIXED_WHILE_ACTIVE = {*Wiring.declared(), 'shards', 'shard', 'peers'} - {'anchors_file'}


class Localizer(LifecycleNode):
    """Configuring reads the files. Only while active has it any topics or timers of its own."""

    def __init__(self, **node_options: Any) -> None:
        """Read the parameters and, with `autostart`, become active or raise the reason."""
        super().__init__('localizer', **node_options)
        self._topics = Topics(self)  # first, since a node that fails to start is destroyed too
        self._wiring = declare(self, Wiring, read_only=False)
        self._settings = declare(self, Settings, read_only=False)
        self._site: Site | None = None
        self._activity: Activity | None = None
        self._last: Pipeline | None = None  # of the last activity, whose robot goes on
        self._failure: Exception | None = None
        self._starting = self._wiring.autostart
        self.add_on_set_parameters_callback(self._change_parameters)
        [service] = (each for each in self.services if each.srv_type is ChangeState)
        service.callback = partial(_refuse_if_invalid, service.callback)
        for transition in (
            (self.trigger_configure, self.trigger_activate) if self._starting else ()
        ):
            transition()
            if self._failure:
                raise self._failure
        self._starting = False

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Read the files."""
        return self._attempt(self._read_site)

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Start listening and publishing."""
        return self._attempt(self._start)

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Fall silent, and forget all tags."""
        return self._attempt(self._stop)

    on_shutdown = on_deactivate

    def destroy_node(self) -> None:
        """Close the devices too."""
        self._topics.resources.close()
        super().destroy_node()

    def _read_site(self) -> Site:
        self._site = Site.read(self._wiring)
        return self._site

    def _start(self) -> None:
        site = (
            self._site if self._site and self._site.wiring == self._wiring else self._read_site()
        )
        self._activity = Activity(self, self._topics, site, self._settings, self._last)
        self._last = self._activity.pipeline

    def _stop(self) -> None:
        self._activity = None
        self._topics.destroy()

    def _attempt(self, work: Callable[[], object]) -> TransitionCallbackReturn:
        try:
            work()
        except Exception as error:  # rclpy would swallow it without a word
            self._stop()
            self._failure = error
            if not self._starting:
                known = isinstance(error, QdsmdsError)
                self.get_logger().error(shown(str(error) if known else repr(error)))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def _change_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        values = {parameter.name: parameter.value for parameter in parameters}
        try:
            wiring, settings = self._wiring.updated(values), self._settings.updated(values)
            for name in FIXED_WHILE_ACTIVE & values.keys() if self._activity else ():
                if values[name] != self.get_parameter(name).value:
                    raise ConfigurationError(f"deactivate the node to change parameter '{name}'")
            if self._activity and self._site:
                reload = 'anchors_file' in values  # even under the same name, it may have changed
                site = self._site.with_anchors_of(wiring) if reload else self._site
                self._activity.tune(settings)
                if reload:
                    self._activity.replace_anchors(site)
                self._site = site
        except QdsmdsError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._wiring, self._settings = wiring, settings
        return SetParametersResult(successful=True)


def _refuse_if_invalid(
    change: Callable[..., ChangeState.Response],
    request: ChangeState.Request,
    response: ChangeState.Response,
) -> ChangeState.Response:
    """Answer a transition that the present state does not have. In rclpy it ends the process."""
    try:
        return change(request, response)
    except RuntimeError:
        return ChangeState.Response(success=False)


def main(args: list[str] | None = None) -> int:
    """Run the node."""
    return run(Localizer, args)
