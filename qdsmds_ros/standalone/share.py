"""Find the files that ship with the package, however it was installed."""

from pathlib import Path
from xml.etree import ElementTree

from qdsmds_ros.core.base.errors import ConfigurationError


def config_path(name: str) -> Path:
    """Return the path of a file in the package's `config` folder, such as 'anchors.yaml'."""
    return _shared(f'config/{name}')


def package_version() -> str:
    """Return the version that the package's manifest gives."""
    return ElementTree.parse(_shared('package.xml')).findtext('version', '')


def _shared(name: str) -> Path:
    package = Path(__file__).resolve().parents[1]
    if (package.parent / 'package.xml').is_file():  # a checkout, or a link to one
        folders = [package.parent]
    else:  # pip and colcon both put share/ under some prefix of the code
        folders = [prefix / 'share' / package.name for prefix in package.parents]
    for folder in folders:
        if (path := folder / name).exists():
            return path
    raise ConfigurationError(f'{name} is not installed with {package}; reinstall it')
