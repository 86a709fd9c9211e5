"""Floor plans in the format of ROS's map_server: a YAML file that names and places an image."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml
from numpy.typing import NDArray

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.io.text.documents import Document
from qdsmds_ros.io.text.encodings import FilePath

_MOST_PIXELS = 2000  # along a side; a picture shows no more


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """An image, and where it lies in the world frame."""

    path: Path  # of the image
    grey: NDArray[np.uint8]  # with the top row first, and walls dark
    size: tuple[float, float]  # m
    origin: tuple[float, ...]  # x, y and yaw of its lower left corner


def read_floor_plan(path: FilePath) -> FloorPlan:
    """Read a plan. This needs Pillow, which comes with matplotlib."""
    from PIL import Image, ImageOps

    document = Document.read(path)
    given = document.entries(document.root, 'a floor plan') if document.root else {}
    for key in ('image', 'resolution', 'origin'):
        if key not in given:
            raise InputError(
                f"{path}: there is no '{key}'; give the YAML file of a map_server map"
            )
    [resolution] = _numbers(document, given['resolution'], 1, 'resolution must be a number')
    if resolution <= 0:
        raise document.error(given['resolution'], 'resolution must be above zero')
    origin = _numbers(document, given['origin'], 3, 'origin must be [x, y, yaw]')
    file = Path(os.path.expanduser(path)).parent / document.text(given['image'], 'image')
    try:
        with Image.open(file) as image:
            size = image.width * resolution, image.height * resolution
            white = Image.new('RGBA', image.size, 'white')  # under what is transparent
            grey = Image.alpha_composite(white, image.convert('RGBA')).convert('L')
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = (
            getattr(error, 'strerror', None) or 'it is not a whole PGM or PNG image of sane size'
        )
        raise document.error(given['image'], f'cannot read {file}: {cause}') from None
    grey.thumbnail((_MOST_PIXELS, _MOST_PIXELS))
    if 'negate' in given and document.text(given['negate'], 'negate').lower() in ('1', 'true'):
        grey = ImageOps.invert(grey)
    return FloorPlan(file, np.asarray(grey), size, origin)


def _numbers(document: Document, node: yaml.Node, count: int, rule: str) -> tuple[float, ...]:
    try:
        items = node.value if isinstance(node, yaml.SequenceNode) else [node]
        numbers = tuple(float(item.value) for item in items)
    except (TypeError, ValueError):
        numbers = ()
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        raise document.error(node, rule)
    return numbers
