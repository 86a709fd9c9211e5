"""Stand-ins for devices: pseudo-terminals that can be unplugged, and a real MQTT broker."""

import contextlib
import json
import os
import select
import socket
import subprocess
import sys
import termios
import threading
import time
import tty

import numpy as np

ANCHORS = {'1A01': (0, 0, 2.5), '0B02': (8, 0, 2.5), '4C03': (8, 6, 2.5), '9D04': (0, 6, 2.5)}
TAG = np.array([3.0, 2.0, 0.3])


def write_anchors(folder):
    rows = ''.join(f'{name},{x},{y},{z}\n' for name, (x, y, z) in ANCHORS.items())
    (path := folder / 'anchors.csv').write_text(f'anchor,x,y,z\n{rows}')
    return path


def until(condition, timeout=30):
    """Wait until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f'timed out waiting for {condition}'
        time.sleep(0.02)
    return value


class Port:
    """A pseudo-terminal behind a link, which keeps its name as those in /dev/serial/by-id do."""

    def __init__(self, path):
        self.path, self.plugged = path, False

    def plug(self):
        self._device, self._host = os.openpty()
        tty.setraw(self._host)
        os.set_blocking(self._device, False)
        self.path.symlink_to(os.ttyname(self._host))
        self.plugged = True

    def unplug(self):
        self.plugged = False
        self.path.unlink()
        os.close(self._device)
        os.close(self._host)

    def write(self, data):
        """Send what fits. As on a wire, the rest is lost if nothing reads."""
        with contextlib.suppress(BlockingIOError):
            return os.write(self._device, data)
        return 0

    def read(self, timeout=0):
        ready = select.select([self._device], [], [], timeout)[0]
        return os.read(self._device, 1000) if ready else b''

    def speed(self):
        return termios.tcgetattr(self._host)[4]

    def __enter__(self):
        self.plug()
        return self

    def __exit__(self, *_):
        if self.plugged:
            self.unplug()


class Shell:
    """A DWM1001 at `TAG`. It is silent until two returns open its shell and `les` turns ranges on.

    Another `les` turns them off, and a bare return repeats the last command. At rest it measures
    only every 10 s, whether that is printed or not.
    """

    def __init__(self, ranging=False, next_at_rest=None):
        self.is_open = self.ranging = ranging
        self.next_at_rest, self.commands = next_at_rest, []
        self._rng, self._typed, self._last = np.random.default_rng(0), b'', b'les' * ranging

    def answer(self, typed, now):
        """Return what it prints in the tenth of a second before `now`."""
        self._typed, printed = self._typed + typed, b''
        if not self.is_open and b'\r\r' in self._typed:
            self.is_open, self._typed = True, b''
            printed += b'\r\nDWM1001 TWR Real Time Location System\r\n\r\ndwm> '
        while self.is_open and b'\r' in self._typed:
            command, _, self._typed = self._typed.partition(b'\r')
            self._last = command or self._last
            self.commands += [self._last]
            self.ranging ^= self._last == b'les'
            printed += command + b'\r\ndwm> '
        if self.next_at_rest is not None:
            if now < self.next_at_rest:
                return printed
            self.next_at_rest += 10
        return printed + (ranges(self._rng).encode() + b'\r\n') * self.ranging


class Dwm1001(Port):
    """A `Shell` on a port. It forgets its state when it loses power."""

    def __init__(self, path, ranging=False, next_at_rest=None):
        super().__init__(path)
        self.shell = Shell(ranging, next_at_rest)

    @property
    def commands(self):
        return self.shell.commands

    def plug(self):
        super().plug()
        self._powered = True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def unplug(self):
        self._powered = False
        self._thread.join()
        self.shell = Shell()
        super().unplug()

    def _run(self):
        plugged = time.monotonic()
        while self._powered:
            self.write(self.shell.answer(self.read(0.1), time.monotonic() - plugged))


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as free:
        free.bind(('127.0.0.1', 0))
        return free.getsockname()[1]


def ranges(rng):
    """Return one line as a DWM1001 prints it."""
    links = []
    for name, (x, y, z) in ANCHORS.items():
        distance = np.linalg.norm(TAG - (x, y, z)) + rng.normal(0, 0.03)
        links.append(f'{name}[{x:.2f},{y:.2f},{z:.2f}]={distance:.2f}')
    return ' '.join(links) + ' le_us=2563 est[3.00,2.00,0.30,80]'


_BROKER = """
import asyncio, json, sys
from amqtt.broker import Broker

async def serve():
    await Broker(json.loads(sys.argv[1])).start()
    await asyncio.Event().wait()

asyncio.run(serve())
"""


class Broker:
    """An amqtt broker on loopback, for the user 'reader' with `PASSWORD`."""

    PASSWORD = 'open: s3s@me'

    def __init__(self, folder):
        from argon2 import PasswordHasher

        hashed = PasswordHasher(time_cost=1, memory_cost=64, parallelism=1).hash(self.PASSWORD)
        (file := folder / 'passwords').write_text(f'reader:{hashed}\n')
        self.port = free_port()
        self._config = {
            'listeners': {'default': {'type': 'tcp', 'bind': f'127.0.0.1:{self.port}'}},
            'plugins': {
                'amqtt.plugins.authentication.FileAuthPlugin': {'password_file': str(file)}
            },
        }

    def start(self):
        def listening():
            assert self._process.poll() is None
            with socket.socket() as probe:
                return probe.connect_ex(('127.0.0.1', self.port)) == 0

        self._process = subprocess.Popen([sys.executable, '-c', _BROKER, json.dumps(self._config)])
        until(listening)

    def stop(self):
        self._process.kill()
        self._process.wait()

    def publish(self, topic, payload, retain=False):
        from paho.mqtt.publish import single

        login = {'username': 'reader', 'password': self.PASSWORD}
        single(topic, payload, 1, retain, '127.0.0.1', self.port, auth=login)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
