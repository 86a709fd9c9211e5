import warnings

import pytest

from qdsmds_ros.cli.main import main
from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.io.devices.addresses import parse_addresses
from qdsmds_ros.io.devices.device import devices_at


def said_about(address):
    """Return every text about devices that could be printed or saved. None is opened."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter('always')
        try:
            addresses = parse_addresses([address])
            said = [text for each in addresses for text in (each.name, each.short_place)]
            said += [device.place for device in devices_at(addresses, None, [])]
        except ConfigurationError as error:
            said = [str(error)]
    return ' '.join([*said, *[str(each.message) for each in caught]])


@pytest.mark.parametrize(
    ('address', 'words'),
    [
        ('mqtt://me:secret@127.0.0.1/a', 'QDSMDS_MQTT_PASSWORD'),
        ('mqtt:///topic', 'write it like'),
        ('mqtt://127.0.0.1:port/topic', 'write it like'),
        ('socket://127.0.0.1', 'write it like'),
        ('udp://:5000', 'write it like'),
        ('tcp://127.0.0.1:0', 'write it like'),
        ('mqtt://127.0.0.1/a/#/b', '# the last one'),
        ('tty,tty', 'each device once'),
    ],
)
def test_a_wrong_address_is_refused(address, words):
    with pytest.raises(ConfigurationError, match=words):
        devices_at(parse_addresses([address]), None, [])


@pytest.mark.parametrize(
    'form',
    [
        'mqtt://me:{}@127.0.0.1/a',
        'mqtt://me@lab.example:{}@127.0.0.1/a',
        'cart=mqtt://me@lab.example:{}@127.0.0.1/a/#/b',
        'mqtt://me@lab:{0}@127.0.0.1/a,mqtt://me@lab:{0}@127.0.0.1/a',
        'mqtt://me%3A{}@127.0.0.1/a',
        'mqtt://me;{}@127.0.0.1/a',
        'mqtt:/me:{}@127.0.0.1/a',
        'mqtt//me:{}@127.0.0.1/a',
        'MQTTS://me@lab:{}@127.0.0.1',
        'socket://me@lab:{}@127.0.0.1:9',
        '/dev/tty9, me:{}@127.0.0.1/a',
    ],
)
def test_no_part_of_a_password_is_repeated_however_the_address_is_written(form):
    for password in ['XY', 'X@Y', 'X/Y', '12/XY', 'X,Y', '12,XY', 'X=Y', 'X Y', 'X?Y#', '[X:Y']:
        assert not {'X', 'Y'} & set(said_about(form.format(password))), password


@pytest.mark.parametrize('address', ['mqtt://me:XY/a', 'me:XY', 'mqtt://127.0.0.1/a?password=XY'])
def test_nor_is_one_in_an_address_with_no_host_or_in_a_query(address):
    assert 'XY' not in said_about(address)


def test_a_password_that_gets_through_is_warned_of():
    said = said_about('mqtt://me@lab.example:XY@127.0.0.1/a')
    assert 'mqtt://***@127.0.0.1/a: its password is ignored' in said


def test_addresses_with_no_password_are_shown_whole_and_keep_their_ids():
    places = ['mqtt://127.0.0.1:1883/a', 'mqtt://me@lab.example@127.0.0.1/a', '/dev/usb-0:1@2']
    addresses = parse_addresses(places)
    assert [each.shown for each in addresses] == places
    names = ['127.0.0.1_1883_a', 'me_lab.example_127.0.0.1_a', 'usb-0_1_2']
    assert [each.short_place for each in addresses] == names


def test_the_command_line_does_not_quote_a_password_in_a_wrong_place(capsys):
    with pytest.raises(SystemExit):
        main(['listen', 'tty', '--duration', 'mqtt://me:XY@127.0.0.1'])
    assert main(['listen', 'tty', '--mapping', 'mqtt://me:XY@127.0.0.1']) == 1
    assert capsys.readouterr().err.count('mqtt://***@127.0.0.1') == 2
