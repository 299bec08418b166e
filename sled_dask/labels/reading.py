"""Choose a label's reader, and fit what it reads to a photograph that has an EXIF tag."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from types import ModuleType
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.io.location import Location
from sled_dask.io.orientation import as_displayed, as_stored, swaps_sides, turns
from sled_dask.labels import coco, labelme, yolo
from sled_dask.labels.encoding import MaskEncoding
from sled_dask.labels.label import Label, Listed, Sides, Unread
from sled_dask.labels.raster import read_truth

#: A file's format is detected from this many bytes.
HEAD_BYTES = 4096
#: Each has a `SUFFIX`; `FORMS`, with the pattern that a file's head shows; `list_labels`; `read`.
SHAPE_FORMATS = (labelme, yolo, coco)
#: By the file's ending, the formats that are named but not read. Tested first, in this order.
_UNREAD_FORMS = {
    "json": {
        "Label Studio's own JSON": r'"(polygonlabels|brushlabels|from_name)"',
        "VIA's own JSON": r'"(shape_attributes|_via_\w+)"',
        "GeoJSON": r'"(FeatureCollection|geometry)"',
        "Supervisely's own JSON": r'"geometryType"',
        "COCO results without their images": r'\A\s*\[\s*\{[^}]*"image_id"',
    },
    "geojson": {"GeoJSON": ""},
    "xml": {"CVAT's own XML": r"<annotations\b", "Pascal VOC boxes": r"<annotation\b"},
    "csv": {
        "run lengths in a table": r"(?i)\A.*\b(encoded_?pixels|rle\w*)\b",
        "boxes in a table": r"(?i)\A.*\b(x_?min|bbox\w*)\b",
    },
}
#: Increased whenever a truth may be read differently, so that resumed runs score again.
RULES = 3


def find_shapes(files: Iterable[Location], with_boxes: bool = False) -> Listed:
    """Detect each file's format by its first bytes, and list a location for each image."""
    by_form = defaultdict(list)
    for file in files:
        by_form[_form_of(file)].append(file)
    shapes, unread = [], []
    for module in SHAPE_FORMATS:
        own = {form: by_form.pop(form, []) for form in module.FORMS}
        taken, left = module.list_labels(own, with_boxes)
        shapes += taken
        unread += left
    return shapes, unread + [Unread(form, files) for form, files in by_form.items() if form]


def _form_of(file: Location) -> str:
    suffix = file.name.lower().rpartition(".")[2]
    forms = dict(_UNREAD_FORMS.get(suffix, {}))
    for module in SHAPE_FORMATS:
        forms |= module.FORMS if suffix == module.SUFFIX else {}
    try:
        head = _head(file) if forms else ""
    except (OSError, ImageError, zipfile.BadZipFile):
        return ""
    return next((form for form, sign in forms.items() if re.search(sign, head)), "")


def _head(file: Location) -> str:
    """Read the ASCII characters at the start of a file, whatever its encoding."""
    if not file.size():
        return ""
    with file.open() as content:
        text = content.read(HEAD_BYTES).replace(b"\0", b"").decode("ascii", "ignore")
    return text.replace("\r", "\n") + "\n"


def is_shapes(location: Location) -> bool:
    return _format_of(location) is not None


def _format_of(location: Location) -> ModuleType | None:
    """Find the format that reads a label. Only COCO has entries, which share one file."""
    if location.entry:
        return coco
    suffix = location.name.lower().rpartition(".")[2]
    return next((module for module in SHAPE_FORMATS if suffix == module.SUFFIX), None)


def file_named_by(label: Location) -> str:
    """Return the name of the image that a label refers to, or else the label's own name."""
    if _format_of(label) is labelme:
        with suppress(ImageError):  # Its row will name the cause.
            return labelme.photograph_of(label)
    return label.name


def read_shapes(location: Location, shape: tuple[int, ...], classes: Sequence[int]) -> Label:
    """Read one image's shapes. No `classes` means all.

    `shape` is the photograph's, for a file that does not state it.
    """
    reader = _format_of(location) or labelme
    try:
        return reader.read(location, shape, classes)
    except ImageError as error:
        raise ImageError(f"{location}: {error}") from error


class TruthReader(NamedTuple):
    """The options with which a run reads its truths."""

    values: tuple[int, ...] = ()
    upright: bool = False
    encoding: MaskEncoding | None = None  #: None judges each file, as earlier releases did
    distances: bool = False  #: whether the scores include those of the borders

    def truth(self, location: Location, shape: tuple[int, ...], tag: int | None) -> Label:
        """Read the truth for a mask of `shape`, whose photograph has the EXIF `tag`."""
        label = self.label(location, shape, tag)
        if label.boxes:
            raise ImageError(f"{location}: it holds a box, which is no truth for a segmentation")
        return label

    def label(self, location: Location, shape: tuple[int, ...], tag: int | None) -> Label:
        """Read a label as `truth` does, but allow boxes. They are turned with the mask."""
        if not is_shapes(location):
            label = read_truth(location, self.values, self.encoding)
            return _fitted(label, shape, tag, self.upright)
        # The tools that draw shapes apply the tag.
        shown = shape[::-1] if swaps_sides(tag) and not self.upright else shape
        label = _fitted(read_shapes(location, shown, self.values), shown, tag, upright=True)
        return label if self.upright else _turned(label, tag, as_stored)

    def stamp(self, location: Location | None) -> str | None:
        """Return a token of the file and how it is read. A change has the image rescored."""
        how = self.values or self.encoding
        return location and f"{location.stamp()} by rules {RULES} as {how}, {self.distances}"


def _fitted(truth: Label, shape: tuple[int, ...], tag: int | None, upright: bool) -> Label:
    if not turns(tag):
        return truth
    if swaps_sides(tag) and shape[0] != shape[1]:
        if truth.mask.shape != shape[::-1]:
            return truth
        truth = _turned(truth, tag, as_displayed if upright else as_stored)
        note = "turned, since it fits its photograph only the other way that EXIF allows"
    elif upright:
        note = "taken to be as viewers show its photograph, which has an EXIF tag"
    else:
        note = (
            "taken to ignore its photograph's EXIF tag (if it was drawn upright, use --exif apply)"
        )
    return truth.noting(note)


def _turned(
    label: Label, tag: int | None, turn: Callable[[np.ndarray, int | None], np.ndarray]
) -> Label:
    if not turns(tag):
        return label
    areas = (turn(box_area(sides, label.mask.shape), tag) for sides in label.boxes)
    rectangles = (cv2.boundingRect(area.view(np.uint8)) for area in areas)
    boxes = [(left, top, left + width, top + height) for left, top, width, height in rectangles]
    return label._replace(mask=turn(label.mask, tag), boxes=boxes)


def box_area(sides: Sides, shape: tuple[int, ...]) -> np.ndarray:
    """Draw a box as a mask. It is empty if the box is, or lies outside the picture."""
    area = np.zeros(shape, bool)
    if np.isfinite(sides).all():
        left, top, right, bottom = np.rint(sides).clip(0, max(shape)).astype(int)
        area[top:bottom, left:right] = True
    return area
