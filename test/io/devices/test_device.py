import contextlib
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

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.devices import reader
from qdsmds_ros.io.devices.addresses import parse_addresses
from qdsmds_ros.io.devices.device import devices_at, reading
from qdsmds_ros.io.devices.splitter import Splitter
from qdsmds_ros.io.sources.mapping_files import read_mapping

from hardware import Broker, Port, until, write_anchors

LINE = b'1A01[0.00,0.00,2.50]=3.50\r\n'


class Listening:
    """Takes from devices while it waits."""

    def __init__(self, devices):
        self.devices, self.device = devices, devices[0]
        self.health, self._blocks = Health(np.empty(0, object)), []

    def until(self, condition):
        def taken():
            self._blocks += [device.take(self.health)[1] for device in self.devices]
            return condition()

        return until(taken)

    def opened(self):
        self.until(lambda: all(device.reader.opened for device in self.devices))

    def rows(self, count):
        self.until(lambda: sum(map(len, self._blocks)) >= count)
        rows, self._blocks = Measurements.concatenate(self._blocks), []
        return rows

    def finding(self, kind):
        def found():
            finding = self.device.finding(impatient=True)
            return finding and finding.kind == kind and str(finding)

        return self.until(found)


@contextlib.contextmanager
def listening(address, mapping='dwm1001', anchors=()):
    devices = devices_at(parse_addresses([str(address)]), read_mapping(str(mapping)), anchors)
    with reading(devices):
        yield Listening(devices)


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
        with open(port.path, 'rb', opener=lambda p, f: os.open(p, f | os.O_NOCTTY)) as same:
            assert termios.tcgetattr(same)[4] == termios.B9600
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
        for _ in range(200):
            assert splitter.feed(reader.Chunk(0, '1' * 20_000, False)) == []
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1_000_000
    lines = splitter.feed(reader.Chunk(1, '11\n{"a": 1}{"a": 2}\n', False))
    assert [line.text for line in lines] == ['{"a": 1}', '{"a": 2}']


def test_lines_that_nobody_takes_give_way_and_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, '_MOST_CHARACTERS', 500)
    with Port(tmp_path / 'tty') as port, listening(port.path) as live:
        live.opened()
        until(lambda: port.write(LINE) and live.device.reader._dropped)
        assert len(live.rows(1)) < 500 / len(LINE)
        assert live.health.has(Fault.DROPPED)


@pytest.mark.parametrize(
    ('address', 'words'),
    [
        ('mqtt://me:secret@127.0.0.1/a', 'QDSMDS_MQTT_PASSWORD'),
        ('mqtt://me:se,c/r#et@127.0.0.1/a', 'QDSMDS_MQTT_PASSWORD'),
        ('mqtt:///topic', 'write it like'),
        ('mqtt://127.0.0.1:port/topic', 'write it like'),
        ('socket://127.0.0.1', 'write it like'),
        ('mqtt://127.0.0.1/a/#/b', '# the last one'),
        ('tty,tty', 'each device once'),
    ],
)
def test_a_wrong_address_is_refused_and_no_password_is_repeated(address, words):
    with pytest.raises(ConfigurationError, match=words) as refusal:
        devices_at(parse_addresses([address]), None, [])
    assert 'me:se' not in str(refusal.value)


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
            publish('A')
            assert live.rows(1).anchor.tolist() == ['A']
            broker.stop()
            live.finding('disconnected')
            broker.start()
            live.opened()
            publish('B')
            assert live.rows(1).anchor.tolist() == ['B']
