import time

from std_msgs.msg import String

from qdsmds_ros.nodes.ros.topics import Topics

from harness import new_namespace, probe_in


def test_messages_that_are_taken_together_keep_their_own_times():
    with probe_in(new_namespace()) as probe:
        inbox, sent = Topics(probe.node).inbox(String, 'lines'), []
        publisher = probe.publisher(String, 'lines')
        probe.wait_for(lambda: publisher.publish(String()) or inbox.take())

        def send():
            sent.append(time.time())
            publisher.publish(String(data='counted'))

        timer = probe.node.create_timer(0.05, send)
        probe.wait_for(lambda: len(sent) >= 5)
        timer.cancel()
        times = [arrival for data, arrival in inbox.take() if b'counted' in data]
    assert all(sent[n] <= times[n] < sent[n + 2] for n in range(3))
