"""Detect, read and write labelme: a JSON file of shapes for each photograph."""

import functools
import io
import json
import math
import re
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import msgspec
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask._util.replacing import files_under
from sled_dask.io.decoding import read_raster
from sled_dask.io.location import Location
from sled_dask.labels.classes import LabelClass
from sled_dask.labels.label import Box, Listed, decoded, read_json
from sled_dask.labels.provenance import (
    SOFTWARE,
    Exported,
    Returned,
    SetDescription,
    provenance_in,
    provenance_of,
)
from sled_dask.labels.shapes import Drawing, Part, Shape, Size
from sled_dask.masks.polygons import lesions_in

#: The labels that labelme keeps for what is no object.
_NO_LESION = ("_background_", "__ignore__")
CIRCLE_CORNERS = 360
SUFFIX = "json"
#: The version of labelme whose keys we write.
VERSION = "5.4.1"
FORMS = {"labelme": r'"(shapes|imageData|imagePath)"\s*:'}


class _Shape(msgspec.Struct):
    points: list[tuple[float, float]]
    label: str | int | None = None
    shape_type: str | None = None
    mask: bytes | None = None  #: a PNG, whose top left corner is the first point
    score: float | None = None  #: from X-AnyLabeling's models
    description: Any = None  #: where labelme's own models note their score

    @property
    def confidence(self) -> float | None:
        noted = re.search(r'"score":\s*(\d+\.?\d*)', str(self.description))
        return float(noted[1]) if noted and self.score is None else self.score


class _LabelmeFile(msgspec.Struct, rename="camel"):
    shapes: list[msgspec.Raw]
    image_height: int | None = None
    image_width: int | None = None
    image_path: str | None = None
    ours: Any = msgspec.field(default=None, name=SOFTWARE)  #: labelme keeps keys that it lacks


def photograph_of(location: Location) -> str:
    """Read the name of the image file that the shapes were drawn on."""
    return PureWindowsPath(read_json(location, _LabelmeFile).image_path or "").name


def list_labels(files: dict[str, list[Location]], _with_boxes: bool) -> Listed:
    return files["labelme"], []


def parse(location: Location, shown: Size | None, _named: dict[str, LabelClass]) -> Drawing:
    try:
        content = read_json(location, _LabelmeFile)
    except ImageError as error:
        advice = f"; if it is COCO, name the image too, as in {location.name}::a.jpg"
        raise ImageError(f"{error}{advice if '`shapes`' in str(error) else ''}") from error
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
    return Shape(place, parts, LabelClass(name=name), shape.confidence, erases=name in _NO_LESION)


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
    left, top = map(round, shape.points[0])
    patch = patch[max(-top, 0) :, max(-left, 0) :]
    window = mask[max(top, 0) :, max(left, 0) :][: patch.shape[0], : patch.shape[1]]
    window |= patch[: window.shape[0], : window.shape[1]]


class Polygons(NamedTuple):
    size: Size
    corners: list[list[list[float]]]


def polygons_of(mask: np.ndarray) -> Polygons:
    corners = [lesion.polygon().astype(float).tolist() for lesion in lesions_in(mask)]
    return Polygons(mask.shape, corners)


def write(path: Path, examples: Iterable[Exported], about: SetDescription) -> None:
    """Write each photograph with its file of shapes beside it, where labelme looks for that."""
    path.mkdir()
    for example in examples:
        (height, width), corners = example.outline
        keys: dict[str, Any] = {
            "label": example.class_name,
            "shape_type": "polygon",
            "group_id": None,
            "flags": {},
        }
        content = {
            "version": VERSION,
            SOFTWARE: about.made_by | provenance_of(example, corners),
            "flags": {},
            "shapes": [keys | {"points": points} for points in corners],
            "imagePath": example.file_name,
            "imageData": None,
            "imageHeight": height,
            "imageWidth": width,
        }
        folder = path / example.part
        folder.mkdir(exist_ok=True)
        (folder / example.file_name).write_bytes(example.photo)
        (folder / f"{example.name}.json").write_text(json.dumps(content))


def returned(location: Location) -> Returned:
    content = read_json(location, _LabelmeFile)
    corners = [decoded(shape, _Shape).points for shape in content.shapes]
    return provenance_in(content.ours).checked(corners)


def foreign_file_in(path: Path) -> str | None:
    """Name a file that is neither a label which we wrote, even if edited, nor its photograph."""
    files = files_under(path)
    for label in [file for file in files if file.suffix == ".json"]:
        content = read_json(Location(str(label)), _LabelmeFile)
        if content.ours:
            files -= {label, label.with_name(content.image_path or label.name)}
    return min((file.name for file in files), default=None)
