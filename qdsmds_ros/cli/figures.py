"""What the verbs' pictures share. This module can be imported without matplotlib."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qdsmds_ros.cli.arguments import check_output
from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.io.text.output import atomic_output
from qdsmds_ros.io.text.shown import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_plot(
    path: str | None,
    output: str | None = None,
    *inputs: str | None,
    what: str = 'the new anchors file',
) -> None:
    """Raise an error, before any work is done, if a picture is wanted and cannot be saved."""
    if not path:
        return
    check_output(path, *inputs)
    if output and os.path.realpath(path) == os.path.realpath(output):
        raise ConfigurationError(f'{path} is also {what}; choose another plot')
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ConfigurationError(f'--plot needs matplotlib ({error}); install it') from None
    if (form := _format(path)) not in Figure().canvas.get_supported_filetypes():
        raise ConfigurationError(f'{path}: cannot draw a .{form} file; use .png, .svg or .pdf')


def save(figure: 'Figure', path: str) -> None:
    """Write the picture in the format that its name asks for."""
    with atomic_output(path, binary=True) as stream:
        figure.savefig(stream, format=_format(path), dpi=130)


def dots(count: int) -> dict[str, Any]:
    """Return a style for `scatter` that suits so many dots."""
    size = min(max(600 / math.sqrt(count + 1), 1.5), 12)
    return {'s': size, 'alpha': 0.8 if count < 20_000 else 0.4, 'lw': 0, 'rasterized': True}


def literal(name: str) -> str:
    """Return an id as a label that is plain text, to matplotlib and in SVG."""
    return printable(name).replace('$', r'\$')


def _format(path: str) -> str:
    return Path(path).suffix[1:].lower() or 'png'
