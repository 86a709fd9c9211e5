"""Generate a ROS 2 message package from `.msg` text, with the real rosidl generators."""

import fcntl
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Mapping
from pathlib import Path

from qdsmds_ros.core.base.errors import ConfigurationError

_MANIFEST = """\
<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>Generated messages</description>
  <maintainer email="generated@example.invalid">generated</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""

_PROJECT = """\
cmake_minimum_required(VERSION 3.20)
project({name})
foreach(package ament_cmake rosidl_default_generators {dependencies})
  find_package(${{package}} REQUIRED)
endforeach()

# The wheels export include folders of the machine that built them.
get_directory_property(imported IMPORTED_TARGETS)
list(FILTER imported INCLUDE REGEX "__rosidl_generator_py$")
foreach(target ${{imported}})
  set_target_properties(${{target}} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
endforeach()

rosidl_generate_interfaces({name} {files} DEPENDENCIES {dependencies})
ament_package()
"""

_FOREIGN_TYPE = re.compile(r'^\s*(\w+)/\w+', re.MULTILINE)
_SITE_PACKAGES = Path('lib', f'python{sysconfig.get_python_version()}', 'site-packages')


def generate_package(name: str, messages: Mapping[str, str], prefix: Path) -> None:
    """Build and install the package `name` under `prefix`, unless it is there already.

    `messages` maps each type's name to its `.msg` text, which may use types of the packages in
    this environment or in `prefix`. Concurrent calls take turns, and an interrupted call leaves
    nothing importable.
    """
    prefix = prefix.resolve()
    module = _SITE_PACKAGES / name
    try:
        prefix.mkdir(parents=True, exist_ok=True)
        with (prefix / '.messages.lock').open('w') as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if (prefix / module).exists():
                return
            _require_tools(name)
            print(f'Generating {name}. This happens once.', file=sys.stderr, flush=True)
            with tempfile.TemporaryDirectory(prefix='.generating-', dir=prefix) as folder:
                _write_source(name, messages, Path(folder))
                _install(_build(name, Path(folder), prefix), prefix, module)
    except OSError as error:
        raise ConfigurationError(
            f'cannot generate {name} in {prefix}: {error.strerror}; '
            'use a virtual environment that you can write to'
        ) from error


def prefix_environment(prefix: Path) -> dict[str, str]:
    """Return the environment variables with which a new process finds what is in `prefix`."""
    folders = {
        'AMENT_PREFIX_PATH': [prefix, Path(sys.prefix)],
        'CMAKE_PREFIX_PATH': [prefix, Path(sys.prefix)],
        'LD_LIBRARY_PATH': [prefix / 'lib'],
        'PYTHONPATH': [prefix / _SITE_PACKAGES],
    }
    return {
        name: os.pathsep.join(filter(None, [*map(str, paths), os.environ.get(name)]))
        for name, paths in folders.items()
    }


def _require_tools(name: str) -> None:
    found = {
        'a C compiler': shutil.which(os.environ.get('CC', 'cc').partition(' ')[0]),
        'a C++ compiler': shutil.which(os.environ.get('CXX', 'c++').partition(' ')[0]),
        'CMake': shutil.which('cmake'),
        'make': shutil.which('make'),
        "Python's headers": Path(sysconfig.get_path('include'), 'Python.h').exists(),
    }
    missing = [tool for tool, present in found.items() if not present]
    if missing:
        raise ConfigurationError(
            f'generating {name} needs {", ".join(missing)}; on Debian or Ubuntu run '
            '`sudo apt install build-essential cmake python3-dev`, then try again'
        )


def _write_source(name: str, messages: Mapping[str, str], folder: Path) -> None:
    dependencies = set(_FOREIGN_TYPE.findall('\n'.join(messages.values()))) - {name}
    files = {f'msg/{kind}.msg': text for kind, text in messages.items()}
    files['CMakeLists.txt'] = _PROJECT.format(
        name=name, files=' '.join(files), dependencies=' '.join(sorted(dependencies))
    )
    files['package.xml'] = _MANIFEST.format(name=name)
    (folder / 'msg').mkdir()
    for path, text in files.items():
        (folder / path).write_text(text, encoding='utf-8')


def _build(name: str, source: Path, prefix: Path) -> Path:
    """Compile the package in `source`, and return the folder that holds the files for `prefix`."""
    build, stage = source / 'build', source / 'stage'
    configure = [
        *('-S', str(source), '-B', str(build), '-G', 'Unix Makefiles'),
        '-DBUILD_TESTING=OFF',
        f'-DCMAKE_INSTALL_PREFIX={prefix}',
        f'-DPYTHON_INSTALL_DIR={_SITE_PACKAGES}',
        f'-DPython3_EXECUTABLE={sys.executable}',
    ]
    install = ['--build', str(build), '--target', 'install', f'-j{os.cpu_count() or 1}']
    environment = {**os.environ, **prefix_environment(prefix), 'DESTDIR': str(stage)}
    for arguments in (configure, install):
        result = subprocess.run(
            ['cmake', *arguments],
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            check=False,
        )
        if result.returncode:
            log = prefix / f'{name}.log'
            log.write_bytes(result.stdout)
            raise ConfigurationError(f'generating {name} failed; mend the first error in {log}')
    return stage / prefix.relative_to(prefix.anchor)


def _install(staged: Path, prefix: Path, module: Path) -> None:
    """Move the Python module last and in one step, so that it is importable only when whole."""
    held_back = (staged / module).rename(staged.with_name(f'{staged.name}.module'))
    shutil.copytree(staged, prefix, dirs_exist_ok=True, copy_function=os.replace)
    held_back.rename(prefix / module)
