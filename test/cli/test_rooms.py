"""Zones and storeys on the command line: files, the plot, JSON lines and MQTT."""

import csv
import itertools
import json
import socket
import time
from pathlib import Path

import numpy as np
import pytest
from paho.mqtt import client as paho

from qdsmds_ros import Estimates, Measurements, ZoneEvents
from qdsmds_ros.cli import locate
from qdsmds_ros.cli.listen_feed import Feed
from qdsmds_ros.cli.listen_table import position_lines
from qdsmds_ros.cli.main import main
from qdsmds_ros.io.anchors import write_anchors
from qdsmds_ros.io.devices import mqtt_publisher
from qdsmds_ros.io.devices.mqtt_publisher import MqttPublisher
from qdsmds_ros.io.recordings import measurements_writer

import hardware
from buildings import ROOM, at, heard, stacked
from hardware import Broker, Dwm1001, until

SQUARE = '[[0, 0], [8, 0], [8, 6], [0, 6]]'
LOCATE = ['locate', 'log.csv', '--anchors', 'site.csv', '-p', 'floors:=-3,0,3.5', '-o', 'out.csv']


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    """Write a building with tags 'a' to 'c' side by side in its attic, and 'd' in its cellar."""
    monkeypatch.chdir(tmp_path)
    anchors, places = stacked(ROOM), [(4, 3, 4.5), (4.1, 3, 4.5), (4, 3.1, 4.5), (2, 2, -2)]
    write_anchors('site.csv', anchors)
    parts = [heard(anchors, at(*place), np.arange(2.0), 'angles') for place in places]
    for part, name in zip(parts, 'abcd', strict=True):
        part.target[:] = name
    with measurements_writer('log.csv') as write:
        write(Measurements.concatenate(parts))
    Path('zones.yaml').write_text(f'zones:\n- {{zone: attic, floor: 2, polygon: {SQUARE}}}\n')


def test_estimates_have_their_storey_and_zone():
    assert main([*LOCATE, '-p', 'zones_file:=zones.yaml']) == 0
    with open('out.csv') as stream:
        rows = {row['target']: row for row in csv.DictReader(stream)}
    assert [(rows[tag]['floor'], rows[tag]['zone']) for tag in 'ad'] == [('2', 'attic'), ('0', '')]
    assert 0.95 < float(rows['a']['zone_probability']) <= 1


def test_the_plot_has_a_panel_for_each_storey_over_the_plan_and_no_labels_collide(monkeypatch):
    pytest.importorskip('matplotlib')
    figures = []
    monkeypatch.setattr(locate, 'save', lambda figure, _: figures.append(figure))
    Path('map.pgm').write_bytes(b'P5 2 1 255\n\x00\xff')
    Path('map.yaml').write_text('image: map.pgm\nresolution: 2\norigin: [1, 2, 1.5708]\nnegate: 1')
    assert (
        main([*LOCATE, '--zones', 'zones.yaml', '--plot', 'a.png', '--floor-plan', 'map.yaml'])
        == 0
    )
    attic, ground, cellar = figures[0].axes[:3]
    assert attic.get_title() == 'Storey 2, at z = 3.5 m: 3 tags at the end'
    names = [{text.get_text() for text in axes.texts} for axes in (attic, ground, cellar)]
    assert [each & {*'abcd', 'attic'} for each in names] == [{*'abc', 'attic'}, set(), {'d'}]
    boxes = [text.get_window_extent() for text in attic.texts]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    [image] = ground.images
    assert image.get_array().tolist() == [[255, 0]]
    far_corner = (image.get_transform() - ground.transData).transform(image.get_extent()[1::2])
    assert far_corner == pytest.approx([-1, 6], abs=1e-3)


@pytest.mark.parametrize(
    ('name', 'text', 'words'),
    [
        ('z.yaml', '- {zone: a, polygon: [[0, 0], [1, 1]]}', "line 1: zone 'a' has 2 corners"),
        ('z.yaml', f'- {{zone: a, polygon: {SQUARE}}}\n' * 2, "line 2: zone 'a' is listed twice"),
        (
            'z.yaml',
            f'- {{zone: a, floor: 3, polygon: {SQUARE}}}',
            "line 1: zone 'a' is on floor 3",
        ),
        ('z.yaml', f'- {{zone: a, floor: -1, polygon: {SQUARE}}}', 'count the storeys from 0'),
        ('z.yaml', f'- {{zone: a, flor: 1, polygon: {SQUARE}}}', "did you mean 'floor'"),
        ('z.yaml', '- zone: a\n  polygon:\n  - [0, 0, 0]', 'line 3: each corner'),
        ('z.yaml', 'rooms: 3', 'no zones'),
        ('z.csv', 'zone,x,y\na,0,0\na,1,1\na,1,0\na,0,1\n', "line 2: zone 'a' crosses itself"),
        ('z.csv', 'zone,x,y\na,0,0\na,1,\na,1,0\n', 'line 3: this corner needs'),
        ('z.csv', 'zone,floor,x,y\na,0,0,0\na,1,1,1\n', "line 3: zone 'a' is on another floor"),
    ],
)
def test_a_bad_file_of_zones_is_refused_in_one_line(name, text, words, capsys):
    Path(name).write_text(text)
    assert main([*LOCATE, '--zones', name]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert (name in line, words in line, Path('out.csv').exists()) == (True, True, False)


def estimates(tag, zone):
    rows = Estimates(
        np.ones(1), np.array([tag], object), np.ones((1, 3)), np.eye(3)[None], np.zeros((1, 3))
    )
    rows.floor[:], rows.zone[:], rows.zone_probability[:] = 1, zone, 0.9
    return rows


def event(*words):
    return ZoneEvents(np.ones(1), *np.array(words, object)[:, None])


def test_the_table_shows_the_zone():
    header, row = position_lines(estimates('t', 'hall'), 5)
    assert (header.split()[-3:], row.split()[-3:]) == (
        ['floor', 'zone', 'probability'],
        ['1', 'hall', '0.90'],
    )


def test_listen_prints_json_while_a_broker_never_answers(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(mqtt_publisher, '_LAST_PATIENCE', 0.1)
    Path('zones.yaml').write_text('- {zone: lab, polygon: [[-9, -9], [30, -9], [-9, 30]]}')
    flags = ['--mapping', 'dwm1001', '--anchors', str(hardware.write_anchors(tmp_path))]
    flags += ['--zones', 'zones.yaml', '--json', '--duration', '1.5']
    with Dwm1001(tmp_path / 'tty', ranging=True), socket.create_server(('127.0.0.1', 0)) as mute:
        broker = f'mqtt://127.0.0.1:{mute.getsockname()[1]}'
        assert main(['listen', 'tty', *flags, '--publish', broker]) == 0
    printed = capsys.readouterr()
    records = list(map(json.loads, printed.out.splitlines()))
    [entered] = (each for each in records if each['type'] == 'event')
    assert (entered['zone'], entered['event'], 'missed 1 events' in printed.err) == (
        'lab',
        'enter',
        True,
    )
    last = records[-1]
    assert (last['zone'], last['steady_zone'], last['floor']) == ('lab', 'lab', None)
    assert [last[axis] for axis in 'xyz'] == pytest.approx(hardware.TAG, abs=0.4)
    assert 0 < time.time() - last['time'] < 30


def test_a_broker_that_comes_late_gets_the_events_and_retains_each_tag(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv('QDSMDS_MQTT_PASSWORD', Broker.PASSWORD)
    monkeypatch.setattr(mqtt_publisher, '_RETRY', 0.05)
    broker, tag, got = Broker(tmp_path), 'a/b+#%', {}
    publisher = MqttPublisher(f'mqtt://reader@127.0.0.1:{broker.port}/site')

    def subscribed():
        versions = getattr(paho, 'CallbackAPIVersion', None)
        client = paho.Client(versions.VERSION2) if versions else paho.Client()
        client.username_pw_set('reader', Broker.PASSWORD)
        client.on_connect = lambda *_: client.subscribe([('site/tags/+', 0), ('site/events', 1)])
        client.on_message = lambda _, __, m: got.update(
            {m.topic: (m.retain, json.loads(m.payload))}
        )
        client.connect('127.0.0.1', broker.port)
        return client

    with (feed := Feed(lines=False, publisher=publisher)):
        until(lambda: publisher.trouble)
        feed.send(estimates(tag, 'hall'), event(tag, 'hall', 'enter', 'found'), 100)
        assert 'cannot publish' in capsys.readouterr().err
        with broker:
            until(lambda: not (publisher.trouble or publisher._events or publisher._unconfirmed))
            client, topic = subscribed(), 'site/tags/a%2Fb%2B%23%25'
            until(lambda: client.loop(0.02) or topic in got)
            retained, record = got[topic]
            assert (retained, record['target'], record['steady_zone']) == (True, tag, 'hall')
            feed.send(Estimates.empty(), event(tag, 'hall', 'leave', 'lost'), 100)
            until(
                lambda: client.loop(0.02) or ('site/events' in got and not got[topic][1]['zone'])
            )
            assert (got['site/events'][1]['reason'], got[topic][1]['steady_zone']) == (
                'lost',
                None,
            )
            until(lambda: not publisher._unconfirmed)
            client.disconnect()
    assert publisher.dropped == 0
