"""Detect and read labelme: a JSON file of shapes for each photograph."""

import io
import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import PureWindowsPath

import msgspec
import numpy as np

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import ImageError
from sled_dask.io.decoding import read_raster
from sled_dask.io.location import Location
from sled_dask.labels.label import Label, Listed, Sides, Unread, blank, chosen_classes, read_json
from sled_dask.masks.polygons import fill_polygon

#: The labels that labelme keeps for what is no object.
_NO_LESION = ("_background_", "__ignore__")
_AREAS = ("polygon", "circle", "mask")
CIRCLE_CORNERS = 360
SUFFIX = "json"
FORMS = {"labelme": r'"(shapes|imageData|imagePath)"\s*:'}
#: So many files tell whether a set holds only boxes.
SAMPLE = 25


class _Shape(msgspec.Struct):
    points: list[tuple[float, float]]
    label: str = ""
    shape_type: str | None = None
    mask: bytes | None = None  #: a PNG, whose top left corner is the first point

    @property
    def kind(self) -> str:
        return self.shape_type or "polygon"


class _LabelmeFile(msgspec.Struct, rename="camel"):
    shapes: list[_Shape]
    image_height: int | None = None
    image_width: int | None = None
    image_path: str | None = None


def photograph_of(location: Location) -> str:
    """Read the name of the image file that the shapes were drawn on."""
    return PureWindowsPath(read_json(location, _LabelmeFile).image_path or "").name


def list_labels(files: dict[str, list[Location]], with_boxes: bool) -> Listed:
    """Take each file as one image's label, unless the whole set holds only boxes."""
    if with_boxes or not _hold_only_boxes(files["labelme"]):
        return files["labelme"], []
    return [], [Unread("labelme boxes", files["labelme"])]


def _hold_only_boxes(files: Sequence[Location]) -> bool:
    shapes = []
    for file in sample_evenly(files, SAMPLE):
        with suppress(ImageError):  # Its row will name the cause.
            shapes += read_json(file, _LabelmeFile).shapes
    return bool(shapes) and not any(shape.kind in _AREAS for shape in shapes)


def read(location: Location, size: tuple[int, ...], classes: Sequence[int]) -> Label:
    """Draw a file's shapes as a mask, later ones over earlier ones."""
    content = read_json(location, _LabelmeFile)
    mask = blank(content.image_height or size[0], content.image_width or size[1])
    areas = [shape for shape in content.shapes if shape.kind in _AREAS]
    if content.shapes and not areas:
        return Label(mask, boxes=_boxes(content.shapes), is_exact=False)
    labels = {shape.label for shape in areas}.difference(_NO_LESION)
    if classes and not all(map(str.isdigit, labels)):
        raise ImageError("its classes have names, so --truth-values cannot choose among them")
    lesions, note = chosen_classes({label: label for label in labels}, classes)
    for shape in areas:
        if shape.label in lesions or shape.label in _NO_LESION:
            mask[_area(shape, np.zeros_like(mask))] = shape.label in lesions
    label = Label(mask, note, is_exact=all(shape.kind == "mask" for shape in areas))
    return label.noting("read without its boxes and lines" * (len(areas) < len(content.shapes)))


def _boxes(shapes: list[_Shape]) -> list[Sides]:
    corners = [shape.points for shape in shapes if shape.kind == "rectangle" and shape.points]
    if not corners:
        raise ImageError(f"it holds a {shapes[0].kind} and no outline")
    return [(*np.min(points, axis=0), *np.max(points, axis=0)) for points in corners]


def _area(shape: _Shape, area: np.ndarray) -> np.ndarray:
    if shape.kind == "polygon":
        fill_polygon(area, np.array(shape.points))
    elif len(shape.points) != 2 or not np.isfinite(shape.points).all():
        raise ImageError(f"a {shape.kind} needs two points")
    elif shape.kind == "circle":
        angles = np.linspace(0, 2 * math.pi, CIRCLE_CORNERS, endpoint=False)
        around = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        fill_polygon(area, shape.points[0] + math.dist(*shape.points) * around)
    else:
        _paste(area, shape)
    return area


def _paste(area: np.ndarray, shape: _Shape) -> None:
    pixels = read_raster(Location("its mask"), file=io.BytesIO(shape.mask or b"")).pixels
    patch = np.atleast_3d(pixels)[..., 0] > 0
    left, top = map(int, shape.points[0])
    patch = patch[max(-top, 0) :, max(-left, 0) :]
    window = area[max(top, 0) :, max(left, 0) :][: patch.shape[0], : patch.shape[1]]
    window |= patch[: window.shape[0], : window.shape[1]]
