import numpy as np
import pytest

from qdsmds_ros.nodes.ros.arrivals import Arrivals

RECEIVED = {  # what each gives for a message that arrived at one time and was taken at another
    'Fast DDS': lambda arrived, taken: arrived,
    'Cyclone DDS': lambda arrived, taken: taken + 1e-5,
    'Cyclone DDS on Humble': lambda arrived, taken: 0,
}


@pytest.mark.parametrize('middleware', RECEIVED)
@pytest.mark.parametrize('skew', [0, -0.06, 0.06, -3600, 7])
def test_arrivals_are_timed_to_milliseconds_whatever_the_senders_clock(middleware, skew):
    arrivals, errors, taken = Arrivals(), [], 5000.0
    waiting = (taken + np.random.default_rng(0).uniform(0.01, 0.04, 300).cumsum()).tolist()
    while waiting:
        emptied, taken = taken, taken + (0.01 if arrivals.foreign_clock else 0.1)
        while waiting and waiting[0] < taken:
            arrived = waiting.pop(0)
            received = RECEIVED[middleware](arrived, taken)
            info = {
                'source_timestamp': (arrived + skew) * 1e9,
                'received_timestamp': received * 1e9,
            }
            errors.append(arrivals.time(info, emptied, taken, taken + 2e-5) - arrived)
    assert np.abs(errors[100:]).max() < 0.002
    assert arrivals.foreign_clock == (skew != 0 and middleware != 'Fast DDS')
