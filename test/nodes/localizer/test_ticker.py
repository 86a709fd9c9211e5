import pytest
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock

from qdsmds_ros.nodes.localizer.ticker import Ticker
from qdsmds_ros.nodes.ros.stamps import now, stamp_from_seconds
from qdsmds_ros.nodes.ros.topics import Topics

from harness import new_namespace, probe_in


@pytest.fixture
def probe():
    with probe_in(new_namespace()) as probe:
        probe.node.set_parameters([Parameter('use_sim_time', value=True)])
        yield probe


def test_each_round_gets_a_tick_although_it_comes_just_after_its_time_on_a_looping_clock(probe):
    clock, waiting, taken, ticks = probe.publisher(Clock, '/clock'), [], [], []

    def tick():
        ticks.append(now(probe.node))
        taken.extend(found := [waiting[:]] if waiting else [])
        waiting.clear()
        return bool(found)

    def set_clock(time):
        message = Clock(clock=stamp_from_seconds(time))
        probe.wait_for(lambda: clock.publish(message) or abs(now(probe.node) - time) < 1e-6)

    for start in (100, 50):
        set_clock(start)
        if not ticks:
            Ticker(Topics(probe.node), 10, tick)
        for step in range(1, 8):
            time, count = start + step * 0.1 - 1e-9 * step, len(taken)  # as a sum of floats is
            if step == 1:
                waiting.append(time)
            set_clock(time)
            probe.wait_for(lambda time=time: ticks and abs(ticks[-1] - time) < 1e-6)
            if step > 1:
                waiting.append(time)
            probe.wait_for(lambda count=count: len(taken) > count, timeout=5)
    assert [len(rounds) for rounds in taken] == [1] * 14
