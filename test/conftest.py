"""Keep the nodes of each test process on this machine, and in a DDS domain of their own."""

import fcntl
import gc
import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest

from qdsmds_ros.standalone.executables import limit_blas_threads
from qdsmds_ros.standalone.runtime import loopback_environment

limit_blas_threads()  # as our programs do; no test has imported numpy yet

# Lets tests in any folder import the harness. pytest's `pythonpath` is too new for Humble.
sys.path.insert(0, str(Path(__file__).parent))
sys.path.append(str(Path(__file__).resolve().parents[1]))  # the benchmarks are not installed

# Without ROS 2, the tests that need none still run.
NEED_ROS = ['nodes', 'launch_files', 'cli/test_demo.py', 'cli/test_locate_bags.py']
NEED_ROS += ['core/base/test_names.py']  # rclpy judges the names
collect_ignore = [] if find_spec('rclpy') else NEED_ROS

DOMAINS = range(215, 233)  # rarely chosen, with ports above Linux's ephemeral range


def pytest_collection_finish():
    """Spare the garbage collector all that is imported, which it would walk again and again."""
    gc.freeze()


@pytest.fixture(scope='session', autouse=True)
def private_domain():
    """Lock a domain that no other test process on this machine is using."""
    for domain in DOMAINS:
        path = Path(tempfile.gettempdir(), f'qdsmds-test-{os.getuid()}-domain-{domain}.lock')
        with path.open('w') as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            os.environ.update(loopback_environment(), ROS_DOMAIN_ID=str(domain))
            yield domain
            return
    pytest.exit(f'all {len(DOMAINS)} test domains are taken; run fewer test processes at once')
