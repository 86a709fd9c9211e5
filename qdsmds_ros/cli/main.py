"""Locate tags from the ranges, range differences and angles that fixed anchors report."""

import argparse
import contextlib
import importlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import NoReturn

from qdsmds_ros.cli.progress import say
from qdsmds_ros.core.base.errors import InputWarning, QdsmdsError
from qdsmds_ros.io.text.shown import shown
from qdsmds_ros.standalone.executables import limit_blas_threads
from qdsmds_ros.standalone.share import package_version

_VERBS = ('demo', 'simulate', 'listen', 'locate', 'evaluate', 'survey', 'calibrate')


def main(argv: Sequence[str] | None = None) -> int:
    """Run one verb, and return the exit status."""
    limit_blas_threads()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors='backslashreplace')  # the locale may lack an id's letters
    try:
        with warnings.catch_warnings(), _unwinding_on_sigterm():
            warnings.simplefilter('always', InputWarning)
            warnings.showwarning = _show_warning
            status = _run(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # exit flushes it again
        return 128 + signal.SIGPIPE
    except QdsmdsError as error:
        say(f'qdsmds: error: {error}')
    except MemoryError:
        say('qdsmds: error: there is not enough memory; split the site or the recording')
    except OSError as error:
        place = f'{error.filename}: ' if error.filename is not None else ''
        say(f'qdsmds: error: {place}{error.strerror or error}')
    return 1


@contextlib.contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Leave by an exception, as on Ctrl-C, so that unfinished files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(shown(message))  # it quotes the arguments


def _run(argv: Sequence[str]) -> int:
    parser = _Parser(prog='qdsmds', description=__doc__)
    parser.add_argument('--version', action='version', version=f'qdsmds {package_version()}')
    verbs = parser.add_subparsers(title='verbs', metavar='VERB', required=True)
    for name in [verb for verb in _VERBS if verb in argv[:1]] or _VERBS:  # import only what runs
        module = importlib.import_module(f'qdsmds_ros.cli.{name}')
        text = module.__doc__ or ''
        verb = verbs.add_parser(name, help=text.partition('\n')[0], description=text)
        verb.set_defaults(run=module.run)
        module.add_arguments(verb)
    arguments = parser.parse_args(argv or ['--help'])
    return int(arguments.run(arguments))


def _show_warning(message: Warning | str, *origin: object, **more: object) -> None:
    say(f'qdsmds: warning: {message}')
