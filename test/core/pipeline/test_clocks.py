import math

import pytest

from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.pipeline.clocks import Clocks


def clocks(policy='auto'):
    return Clocks(policy, behind=3.0, ahead=0.25)


def dropped(answer):
    return math.isnan(answer[0]) and answer[1] is Fault.STAMP


def test_a_stamp_near_the_time_of_receipt_is_believed():
    assert clocks().time('1', 98.0, 100.0) == (98.0, None)
    assert clocks().time('1', 98.0, 0.0) == (98.0, None)  # no /clock yet


def test_the_policy_can_insist_on_either_time():
    assert clocks('receipt').time('1', 99.0, 100.0) == (100.0, None)
    strict = clocks('message')
    assert all(dropped(strict.time('1', stamp, 100.0 + stamp)) for stamp in range(5))


def test_a_stamp_of_zero_gives_way_to_the_time_of_receipt():
    judge = clocks()
    for now in (100.0, 101.0, 105.0):
        assert judge.time('1', 0.0, now) == (now, Fault.CLOCK)


@pytest.mark.parametrize('offset', [-90.0, 3600.0])
def test_all_messages_of_a_wrong_clock_are_used_even_when_they_share_a_stamp(offset):
    judge = clocks()
    judge.time('1', 100 + offset, 100.0)
    for now in (100.5, 101.0, 101.5):
        for delay in (0.0, 0.01, 0.02):
            assert judge.time('1', now + offset, now + delay) == (now, Fault.CLOCK)
        assert judge.time('2', now, now) == (now, None)


def test_a_clock_that_goes_wrong_is_given_a_second_and_may_come_right_again():
    judge = clocks()
    judge.time('1', 100.0, 100.0)
    assert dropped(judge.time('1', 500.0, 100.5))
    assert dropped(judge.time('1', 500.5, 101.0))
    assert judge.time('1', 501.5, 102.0) == (102.0, Fault.CLOCK)
    assert judge.time('1', 102.4, 102.5) == (102.4, None)


def test_the_backlog_of_a_link_that_was_down_is_not_taken_for_the_present():
    judge = clocks()
    judge.time('1', 100.0, 100.0)
    assert all(dropped(judge.time('1', 101.0 + n, 130 + n / 100)) for n in range(20))


def test_an_old_message_sent_again_and_again_is_dropped():
    judge = clocks()
    judge.time('1', 99.0, 99.0)
    judge.time('1', 100.0, 100.0)
    assert all(dropped(judge.time('1', 100.0, now)) for now in range(104, 120))
