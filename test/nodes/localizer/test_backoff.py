from qdsmds_ros.nodes.localizer.backoff import Backoff


def test_a_lasting_problem_is_logged_ever_more_rarely_down_to_once_an_hour():
    backoff = Backoff()
    logged = [second for second in range(13_000) if backoff.due('silent', second)]
    assert logged == [0, 10, 30, 70, 150, 310, 630, 1270, 2550, 5110, 8710, 12310]


def test_another_problem_or_a_relapse_after_a_long_while_is_logged_at_once():
    backoff = Backoff()
    for second in range(6000):
        backoff.due('silent', second)
    assert backoff.due('lost', 6000)
    assert not backoff.due('silent', 6100)
    assert backoff.due('silent', 7000)
