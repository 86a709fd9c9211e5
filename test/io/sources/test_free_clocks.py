"""Anchors with clocks of their own, against the geometry that their readings were made from."""

from pathlib import Path

import numpy as np
import pytest
from clocks import LIGHT, SITE, arrivals, cart, lines, mapping, true_differences

from qdsmds_ros.cli.main import main
from qdsmds_ros.core.base.errors import ConfigurationError, InputWarning
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.anchors import write_anchors
from qdsmds_ros.io.recordings import read_positions
from qdsmds_ros.io.sources.opening import read_recording

pytestmark = pytest.mark.filterwarnings('error::qdsmds_ros.core.base.errors.InputWarning')


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(log, text):
    Path('log').write_text(log)
    Path('m.yaml').write_text(f'time: 1\n{text}')
    return Measurements.concatenate(list(read_recording('log', 'm.yaml', SITE)))


def assert_honest(rows, median=0.1):
    errors = abs(rows.range_difference - true_differences(rows))
    assert set(rows.target) == {'cart'}
    assert np.median(errors) < median
    assert (errors / (np.sqrt(2) * rows.range_std)).max() < 4.5


def heard(rows, anchor):
    return rows[(rows.anchor == anchor) | (rows.reference == anchor)]


def in_reach(time, anchor, sender):
    return anchor in {'post': 'ABC', 'mast': 'CDE'}.get(sender, anchor)


@pytest.mark.parametrize(
    ('text', 'scene', 'median'),
    [
        (mapping(), {}, 0.1),
        (mapping(), {'walk': 1e-8}, 0.3),
        (mapping(), {'noise': 0.3}, 0.45),
        (mapping(more=', wrap: 2^32'), {'wrap': 2**32}, 0.1),
        (mapping('[A, B]'), {'senders': 'AB'}, 0.1),
        (mapping('[post, mast]'), {'senders': ['post', 'mast'], 'hears': in_reach}, 0.1),
    ],
    ids=['beacon', 'poor crystals', 'noisy', 'wraps between signals', 'anchors', 'chain'],
)
def test_fixed_senders_put_all_anchors_on_one_clock(text, scene, median):
    rows = read(lines(arrivals(**scene)), text)
    assert len(rows) > 4 * 5 * 10
    assert_honest(rows, median)


def test_an_anchor_that_reports_when_it_sent_is_used_too():
    rows = read(lines(arrivals(['A'], hears_itself=True)), mapping('A'))
    assert len(heard(rows, 'A')) > 50
    assert_honest(rows)


def test_a_row_may_hold_all_arrivals_of_a_signal():
    signals = {}
    for time, anchor, sender, reading in arrivals():
        signals.setdefault((time, sender), {})[anchor] = reading
    log = lines((*signal, *map(each.get, 'ABCDE')) for signal, each in signals.items())
    text = 'target: 2\nanchor: [A, B, C, D, E]\narrival: {field: [3, 4, 5, 6, 7], unit: dw1000}'
    assert_honest(read(log, f'{text}\nsync: post'))


def test_reports_may_be_lost_and_late():
    rng = np.random.default_rng(0)
    sent = arrivals(hears=lambda *_: rng.random() > 0.2)
    rows = read(lines(sorted((t + rng.uniform(0, 0.05), *rest) for t, *rest in sent)), mapping())
    assert len(rows) > 130
    assert_honest(rows, 0.15)


@pytest.mark.parametrize(
    'jump',
    [lambda t: 3.3, lambda t: 5 / LIGHT, lambda t: 2e-7 * (t - 5.01)],
    ids=['s', 'm', 'ppm'],
)
def test_a_clock_that_jumps_is_left_out_until_it_is_set_again(jump):
    sent = arrivals(shift=lambda time, anchor: jump(time) * (anchor == 'B' and time > 5.01))
    with pytest.warns(InputWarning, match=r'arrival left out.*\(anchor B\)'):
        rows = read(lines(sent), mapping())
    assert_honest(rows)
    assert np.count_nonzero(heard(rows, 'B').time > 9) >= 14


def test_a_stale_clock_widens_its_deviation_and_is_then_left_out():
    sent = arrivals(
        duration=32, hears=lambda t, a, sender: (a, sender) != ('B', 'post') or abs(t - 17) > 11
    )
    with pytest.warns(InputWarning, match=r'arrival left out.*\(anchor B\)'):
        rows = read(lines(sent), mapping())
    assert_honest(rows)
    own = heard(rows, 'B')
    stale = own[abs(own.time - 17) < 11]
    assert stale.time.max() < 12
    assert stale.range_std[-1] > 3 * np.median(rows.range_std)
    assert own.time.max() > 31


def test_a_sender_needs_a_place():
    with pytest.raises(ConfigurationError, match=r"line 4: 'pole' .* anchors file"):
        read(lines(arrivals(duration=1)), mapping('pole'))


def test_locate_follows_the_cart_or_says_that_the_clocks_are_not_set(capsys):
    write_anchors('anchors.csv', SITE[:6])
    Path('log').write_text(lines(arrivals()))
    command = ['locate', 'log', '--anchors', 'anchors.csv', '-o', 'out.csv', '--mapping', 'm.yaml']
    for text in mapping().replace(', sync: post', ''), mapping('A'):
        Path('m.yaml').write_text(f'time: 1\n{text}')
        assert main(command) == 1
        assert "give the mapping a 'sync'" in capsys.readouterr().err.splitlines()[-1]
    Path('m.yaml').write_text(f'time: 1\n{mapping()}')
    assert main([*command, '-p', 'height:=1']) == 0
    assert 'warning' not in capsys.readouterr().err
    found = read_positions('out.csv')
    assert np.median(np.linalg.norm(found.position - cart(found.time), axis=1)) < 0.1
