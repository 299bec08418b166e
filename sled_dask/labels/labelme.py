"""Detect and read labelme: a JSON file of shapes for each photograph."""

import functools
import io
import math
from pathlib import PureWindowsPath

import msgspec
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.io.decoding import read_raster
from sled_dask.io.location import Location
from sled_dask.labels.classes import LabelClass
from sled_dask.labels.label import Box, Listed, decoded, read_json
from sled_dask.labels.shapes import Drawing, Part, Shape, Size

#: The labels that labelme keeps for what is no object.
_NO_LESION = ("_background_", "__ignore__")
CIRCLE_CORNERS = 360
SUFFIX = "json"
FORMS = {"labelme": r'"(shapes|imageData|imagePath)"\s*:'}


class _Shape(msgspec.Struct):
    points: list[tuple[float, float]]
    label: str | int | None = None
    shape_type: str | None = None
    mask: bytes | None = None  #: a PNG, whose top left corner is the first point
    score: float | None = None  #: from X-AnyLabeling's models


class _LabelmeFile(msgspec.Struct, rename="camel"):
    shapes: list[msgspec.Raw]
    image_height: int | None = None
    image_width: int | None = None
    image_path: str | None = None


def photograph_of(location: Location) -> str:
    """Read the name of the image file that the shapes were drawn on."""
    return PureWindowsPath(read_json(location, _LabelmeFile).image_path or "").name


def list_labels(files: dict[str, list[Location]], _with_boxes: bool) -> Listed:
    return files["labelme"], []


def parse(location: Location, shown: Size | None) -> Drawing:
    content = read_json(location, _LabelmeFile)
    height, width = content.image_height, content.image_width
    shapes = [_shape(f"shape {number}", raw) for number, raw in enumerate(content.shapes, 1)]
    return Drawing(shapes, (height, width) if height and width else shown)


def _shape(place: str, raw: msgspec.Raw) -> Shape:
    try:
        shape = decoded(raw, _Shape)
    except ImageError as error:
        return Shape.broken(place, error)
    name = "" if shape.label is None else str(shape.label)
    parts = functools.partial(_parts, shape)
    return Shape(place, parts, LabelClass(name=name), shape.score, erases=name in _NO_LESION)


def _parts(shape: _Shape) -> list[Part]:
    kind = shape.shape_type or "polygon"
    points = np.array(shape.points)
    if kind == "polygon":
        return [points]
    if kind not in ("rectangle", "oriented_rectangle", "circle", "mask"):
        raise ImageError(f"a {kind} is no outline")
    if len(points) < 2 or not np.isfinite(points).all():
        raise ImageError(f"a {kind} needs two points")
    if kind == "circle":
        angles = np.linspace(0, 2 * math.pi, CIRCLE_CORNERS, endpoint=False)
        around = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        return [points[0] + math.dist(*points[:2]) * around]
    return [functools.partial(_paste, shape) if kind == "mask" else Box.around(points)]


def _paste(shape: _Shape, mask: np.ndarray) -> None:
    pixels = read_raster(Location("its mask"), file=io.BytesIO(shape.mask or b"")).pixels
    patch = np.atleast_3d(pixels)[..., 0] > 0
    left, top = map(int, shape.points[0])
    patch = patch[max(-top, 0) :, max(-left, 0) :]
    window = mask[max(top, 0) :, max(left, 0) :][: patch.shape[0], : patch.shape[1]]
    window |= patch[: window.shape[0], : window.shape[1]]
