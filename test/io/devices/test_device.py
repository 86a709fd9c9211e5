import errno
import json
import os
import re
import socket
import termios
import time
import tracemalloc

import numpy as np
import pytest
from linktrack import tag_frame
from listening import listening

from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.devices import reader
from qdsmds_ros.io.devices.splitter import Splitter

from hardware import Broker, Dwm1001, Port, free_port, until, write_anchors

LINE = b'1A01[0.00,0.00,2.50]=3.50\r\n'


def test_lines_are_stamped_as_they_arrive_and_not_when_they_are_taken(tmp_path):
    with Port(tmp_path / 'tty') as port, listening(port.path) as live:
        live.opened()
        sent = time.monotonic()
        port.write(LINE)
        until(lambda: live.device.reader._chunks)
        arrived = time.monotonic()
        assert sent < live.rows(1).time[0] < arrived


def test_lines_that_arrive_together_are_no_duplicates(tmp_path):
    pipeline = Pipeline(read_anchors(write_anchors(tmp_path)))
    with Port(tmp_path / 'tty') as port, listening(port.path) as live:
        live.opened()
        port.write(LINE * 3)
        pipeline.add(live.rows(3))
    pipeline.step(time.monotonic())
    assert 'duplicate' not in [finding.kind for finding in pipeline.findings()]


def test_a_port_that_appears_is_opened_and_the_line_that_unplugging_cut_is_dropped(tmp_path):
    with listening(tmp_path / 'tty') as live:
        assert f'no such port: {tmp_path}/tty; plug' in live.finding('no_port')
        with Port(tmp_path / 'tty') as port:
            live.opened()
            port.write(LINE + LINE[:-5])
            assert len(live.rows(1)) == 1
            port.unplug()
            live.finding('disconnected')
            port.plug()
            live.opened()
            port.write(b'.99\r\n' + LINE)
            assert live.rows(1).range.tolist() == [3.5]
            assert live.device.finding() is None


@pytest.mark.parametrize(
    ('sent', 'kind', 'words'),
    [
        (b'', 'silent_device', 'at 115200 baud; check its power'),
        (np.random.default_rng(0).bytes(300), 'garbled', "at 115200 baud; .* 'baud'"),
        (b'booting\r\n', 'unfit_lines', "prints 'booting'"),
        (b'x' * 100, 'unfit_lines', 'no line ends'),
        (b'+ANCHOR_RCV=A,0,,350 cm\r\n', 'unfit_lines', "the preset 'ryuw122'"),
    ],
    ids=lambda value: value if isinstance(value, str) else '',
)
def test_a_device_that_gives_no_measurement_has_its_cause_named(sent, kind, words, tmp_path):
    with Port(tmp_path / 'tty') as port, listening(port.path) as live:
        live.opened()
        port.write(sent)
        assert re.search(words, live.finding(kind))
        assert live.health.findings() == []


def test_a_port_in_use_or_without_permission_is_named(tmp_path, monkeypatch):
    with Port(tmp_path / 'tty') as port, listening(port.path) as first:
        first.opened()
        with listening(port.path) as second:
            second.finding('port_busy')

        def refuse(path, *_):  # no mode keeps out root, as whom tests may run
            raise PermissionError(errno.EACCES, 'Permission denied', path)

        monkeypatch.setattr(os, 'open', refuse)
        with listening(port.path) as third:
            assert 'dialout' in third.finding('port_denied')


def test_a_file_is_not_taken_for_a_port(tmp_path):
    (tmp_path / 'walk.log').write_bytes(LINE)
    with listening(tmp_path / 'walk.log') as live:
        assert 'it is not a serial port' in live.finding('unreachable')


def test_a_mapping_sets_the_baud_rate_and_the_anchors_are_polled_in_turn(tmp_path):
    (tmp_path / 'm.yaml').write_text('preset: ryuw122\nbaud: 9600\nstart: AT+MODE=1\n')
    sent = bytearray()
    with Port(tmp_path / 'tty') as port, listening(port.path, tmp_path / 'm.yaml', 'AB') as live:
        live.until(lambda: sent.extend(port.read()) or sent.count(b'\n') >= 4)
        assert port.speed() == termios.B9600
    polls = [f'AT+ANCHOR_SEND={name},1,P' for name in 'ABA']
    assert sent.decode().split()[:4] == ['AT+MODE=1', *polls]


def test_tags_that_do_not_name_themselves_are_kept_apart_by_their_devices(tmp_path):
    with socket.create_server(('127.0.0.1', 0)) as server, Port(tmp_path / 'ttyACM1') as port:
        address = f'cart=socket://127.0.0.1:{server.getsockname()[1]}, {port.path}'
        with listening(address) as live, server.accept()[0] as connection:
            live.opened()
            connection.sendall(LINE)
            port.write(LINE)
            assert sorted(live.rows(2).target) == ['cart', 'ttyACM1']


def test_a_stream_with_no_line_ends_takes_little_memory_and_spoils_no_later_line():
    splitter = Splitter()
    tracemalloc.start()
    try:
        fed = [splitter.feed(b'1' * 20_000, 0) for _ in range(200)]
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1_000_000
    assert [each for each in fed if each != ([], 0)] == [([], 1)]
    lines, too_long = splitter.feed(b'11\n{"a": 1}{"a": 2}\n' + b'1' * 200_000 + b'\n', 1)
    assert too_long == 1
    assert [line.text for line in lines] == ['{"a": 1}', '{"a": 2}']


def test_lines_that_nobody_takes_give_way_and_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, '_MOST_BYTES', 500)
    with Port(tmp_path / 'tty') as port, listening(port.path) as live:
        live.opened()
        until(lambda: port.write(LINE) and live.device.reader._losses.lines)
        assert len(live.rows(1)) < 500 / len(LINE)
        assert live.health.has(Fault.DROPPED)


def test_mqtt_logs_in_skips_what_is_retained_and_survives_a_restart(tmp_path, monkeypatch):
    pytest.importorskip('amqtt', reason='the broker comes with `make env`')

    def publish(locator, **options):
        payload = json.dumps({'azimuth': 0, 'elevation': 90}, indent='\t')
        broker.publish(f'silabs/aoa/angle/{locator}/T', payload, **options)

    with Broker(tmp_path) as broker:
        address = f'mqtt://reader@127.0.0.1:{broker.port}/silabs/aoa/angle/#'
        monkeypatch.setenv('QDSMDS_MQTT_PASSWORD', 'mistaken')
        with listening(address, 'silabs_angle') as live:
            assert 'mistaken' not in live.finding('login')
        (tmp_path / 'secret').write_text(Broker.PASSWORD + '\n')
        monkeypatch.setenv('QDSMDS_MQTT_PASSWORD_FILE', str(tmp_path / 'secret'))
        publish('old', retain=True)
        with listening(address, 'silabs_angle') as live:
            live.opened()
            assert 'Mosquitto grants a forbidden' in live.finding('silent_device')
            broker.publish('silabs/aoa/angle/huge/T', 'x' * 3_000_000)
            live.until(lambda: live.health.has(Fault.MALFORMED))
            publish('A')
            assert live.rows(1).anchor.tolist() == ['A']
            broker.stop()
            live.finding('disconnected')
            broker.start()
            live.opened()
            publish('B')
            assert live.rows(1).anchor.tolist() == ['B']


def test_a_dwm1001_at_rest_is_left_on_until_it_reports(tmp_path):
    with Dwm1001(tmp_path / 'tty', True, next_at_rest=3) as tag, listening(tag.path) as live:
        assert (len(live.rows(4)), tag.shell.ranging) == (4, True)
        assert live.device._timeout() > 10


def test_frames_are_read_from_a_port_and_other_bytes_are_named(tmp_path):
    with Port(tmp_path / 'tty') as port, listening(port.path, 'linktrack_tag') as live:
        live.opened()
        port.write(b'\x55\x03\xff' * 20)
        assert '921600 baud sends no sound frame, but 55 03 ff' in live.finding('unfit_lines')
        frame = tag_frame(7, 0, {2: 3.5})
        port.write(frame[:50] + frame * 2)
        rows = live.rows(2)
        assert (rows.anchor.tolist(), rows.range.tolist()) == (['2'] * 2, [3.5] * 2)


def test_a_backlog_is_dropped_and_counted_instead_of_being_stamped_late(monkeypatch):
    """The reader is held up for longer than `_LATE` while datagrams pile up."""
    monkeypatch.setattr(reader, '_LATE', 0.2)
    address = '127.0.0.1', free_port(socket.SOCK_DGRAM)
    with listening('udp://{}:{}'.format(*address)) as live:
        live.opened()
        with live.device.reader._lock, socket.socket(type=socket.SOCK_DGRAM) as sender:
            held = time.monotonic()
            until(lambda: time.monotonic() > held + 0.3)
            for _ in range(150):
                sender.sendto(LINE, address)
        lines = []
        until(
            lambda: (
                lines.extend(live.device.take(live.health)[0])
                or len(lines) + live.health.faults[Fault.DROPPED, -1] == 150
            )
        )
        assert len(lines) < 100
        assert live.health.has(Fault.BACKLOG)
