"""Python processes that start warm: forked from a server that has loaded the big libraries.

Importing those is most of what a short-lived node costs. Our own package is still imported anew.
"""

import multiprocessing
import os
import signal
import subprocess
import sys

_CONTEXT = multiprocessing.get_context('forkserver')
_CONTEXT.set_forkserver_preload(
    [
        'pytest',  # which each fork imports, as the main module of its parent
        'scipy.integrate',
        'scipy.spatial.transform',
        'rclpy.executors',
        'rclpy.lifecycle',
        *[f'{name}_msgs.msg' for name in ('diagnostic', 'nav', 'sensor', 'tf2', 'visualization')],
    ]
)


class Fork:
    """Runs `python -c code *arguments` into the file `log`, with the methods of a `Popen`."""

    def __init__(self, code, arguments, log):
        given = code, arguments, log, dict(os.environ)
        self._process = _CONTEXT.Process(target=_run, args=given)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._process.name, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(code, arguments, log, environment):
    with open(log, 'a') as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ['-c', *arguments]
    exec(code, {'__name__': '__main__'})
