"""Devices that send to us, on loopback."""

import contextlib
import json
import socket

import pytest
from listening import listening

from qdsmds_ros.io.devices import servers

from hardware import free_port

KINDS = {'tcp': socket.SOCK_STREAM, 'udp': socket.SOCK_DGRAM}


def links(metres):
    return json.dumps({'links': [{'A': '1A', 'R': str(metres)}]}).encode()


@contextlib.contextmanager
def serving(scheme, mapping='makerfabs', name=''):
    """Yield what listens, and a function that connects one more sender."""
    port = free_port(KINDS[scheme])
    with contextlib.ExitStack() as stack:
        live = stack.enter_context(listening(f'{name}{scheme}://127.0.0.1:{port}', mapping))
        live.opened()

        def connect(source='127.0.0.1', host='127.0.0.1'):
            sender = stack.enter_context(socket.socket(type=KINDS[scheme]))
            sender.bind((source, 0))
            sender.connect((host, port))
            return sender

        yield live, connect


@pytest.mark.parametrize('scheme', KINDS)
def test_each_sender_is_a_tag_and_its_json_counts_with_no_line_end(scheme):
    with serving(scheme) as (live, connect):
        assert 'firewall' in live.finding('silent_device')
        for source, tag in ('.1', '127_0_0_1'), ('.2', '127_0_0_2'), ('.1', '127_0_0_1_2'):
            sender = connect(f'127.0.0{source}')
            sender.send(b'GET / HTTP/1.1\r\n\r\n')
            sender.send(links(3.5))
            rows = live.rows(1)
            assert (rows.target.tolist(), rows.range.tolist()) == ([tag], [3.5])


def test_the_halves_of_two_senders_lines_do_not_mix_and_a_closed_connection_ends_its_line():
    with serving('tcp', 'ublox_uudf') as (live, connect):
        first, second = connect(), connect()
        first.send(b'+UUDF:T1,-50,10,')
        second.send(b'+UUDF:T2,-50,20,0,0,37,"B","",9,0\r\n')
        assert live.rows(1).anchor.tolist() == ['B']
        first.send(b'0,0,37,"A","",9,0')
        first.close()
        rows = live.rows(1)
        assert (rows.anchor.tolist(), rows.target.tolist()) == (['A'], ['T1'])


def test_connections_beyond_the_limit_are_refused_until_one_leaves(monkeypatch):
    monkeypatch.setattr(servers, 'MOST_SENDERS', 1)
    with serving('tcp') as (live, connect):
        first, second = connect(), connect()
        second.settimeout(30)
        assert second.recv(1) == b''
        live.until(live.health.findings)
        assert [each.kind for each in live.health.findings()] == ['too_many_senders']
        first.shutdown(socket.SHUT_WR)
        assert first.recv(1) == b''
        connect().send(links(4))
        assert live.rows(1).target.tolist() == ['127_0_0_1']


def test_a_sender_that_uses_a_new_port_each_time_is_always_heard(monkeypatch):
    monkeypatch.setattr(servers, 'MOST_SENDERS', 2)
    with serving('udp', name='cart=') as (live, connect):
        for _ in range(9):
            connect().send(links(4))
        assert live.rows(9).target.tolist() == ['cart'] * 9


@pytest.mark.parametrize('scheme', KINDS)
def test_only_the_given_address_is_taken_and_a_busy_one_is_named(scheme):
    with serving(scheme) as (live, _):
        with listening(live.device.place.replace('.1:', '.2:')) as beside:
            beside.opened()
        with listening(live.device.place) as second:
            second.finding('port_busy')
