"""Choose a label's reader, and fit what it reads to a photograph that has an EXIF tag."""

import functools
import itertools
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.io.location import Location
from sled_dask.io.orientation import as_displayed, as_stored, swaps_sides, turns
from sled_dask.labels import coco, labelme, raster, voc, yolo
from sled_dask.labels.classes import LabelClass
from sled_dask.labels.encoding import MaskEncoding
from sled_dask.labels.label import Box, Label, Listed, UnlabelledError, Unread
from sled_dask.labels.options import UNLABELLED, LabelOptions
from sled_dask.labels.provenance import SOFTWARE, Returned
from sled_dask.labels.raster import read_truth
from sled_dask.labels.shapes import IS_EMPTY, Drawing, Size, label_of

#: A file's format is detected from this many bytes.
HEAD_BYTES = 4096
#: Each has a `SUFFIX`; `FORMS`, with the pattern that a file's head shows; `list_labels`, `parse`
#: and `returned`.
SHAPE_FORMATS = (labelme, yolo, coco)
#: A file of class names may lie so many folders above its labels.
CLASS_FILE_LEVELS = 3
#: Increased whenever a truth may be read differently, so that resumed runs score again.
RULES = 5
_OUR_MARK = re.compile(rf'{SOFTWARE} \d+\.\d|"software":\s*"{SOFTWARE}"|"{SOFTWARE}":\s*\{{')
SCORED_AS_EMPTY = "without a lesion, which --empty unlabelled would leave out"


class _UnreadForm(NamedTuple):
    suffixes: tuple[str, ...]
    sign: str  #: the pattern that a file's head shows
    advice: str = "Convert them to masks, or to COCO, YOLO or labelme."


#: The formats that are named but not read. They are tested first, in this order.
_UNREAD_FORMS = {
    "Label Studio's own JSON": _UnreadForm(
        ("json",),
        r'"(polygonlabels|brushlabels|from_name)"|\A\s*\[[\s\S]*"(annotations|annotation_id|rle)"',
        "Export as COCO there; for brushes, as 'Brush labels to COCO'.",
    ),
    "VIA's own JSON": _UnreadForm(
        ("json",), r'"(shape_attributes|_via_\w+)"', "Export the annotations as COCO there."
    ),
    "Datumaro's own JSON": _UnreadForm(
        ("json",), r'"dm_format_version"', "Export as coco_instances there."
    ),
    "GeoJSON": _UnreadForm(("json", "geojson"), r'"(FeatureCollection|geometry)"'),
    "Supervisely's own JSON": _UnreadForm(("json",), r'"geometryType"', "Export as COCO there."),
    "CVAT's own XML": _UnreadForm(
        ("xml",), r"<annotations\b", "Export as 'COCO 1.0' or 'Segmentation mask 1.1' there."
    ),
    "LabelMe's XML": _UnreadForm(("xml",), r"<(polygon|segm)>", "Export as COCO instead."),
    "Pascal VOC boxes": _UnreadForm(("xml",), r"<annotation\b", "Export as COCO or YOLO instead."),
    "run lengths in a table": _UnreadForm(("csv",), r"(?i)\A.*\b(encoded_?pixels|rle\w*)\b"),
    "boxes in a table": _UnreadForm(("csv",), r"(?i)\A.*\b(x_?min|bbox\w*)\b"),
    "ImageJ's ROIs": _UnreadForm(
        ("roi",), r"\AIout", "In ImageJ, use Edit > Selection > Create Mask, and save that as PNG."
    ),
}


def find_shapes(files: Iterable[Location], with_boxes: bool = False) -> Listed:
    """Detect each file's format by its first bytes, and list a location for each image."""
    by_form = defaultdict(list)
    for file in files:
        by_form[form_of(file)].append(file)
    shapes, unread = [], []
    for module in SHAPE_FORMATS:
        taken, left = module.list_labels({form: by_form[form] for form in module.FORMS}, with_boxes)
        shapes += taken
        unread += left
    for name, form in _UNREAD_FORMS.items():
        unread += [Unread(f"as {name}", by_form[name], form.advice)] if by_form[name] else []
    return shapes, unread


def form_of(file: Location) -> str:
    suffix = file.name.lower().rpartition(".")[2]
    forms = {name: form.sign for name, form in _UNREAD_FORMS.items() if suffix in form.suffixes}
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


def is_our_file(file: Location) -> bool:
    """Tell whether a picture, a JSON file or a table says at its start that we wrote it."""
    with suppress(OSError, ImageError, zipfile.BadZipFile):
        return bool(_OUR_MARK.search(_head(file._replace(entry=""))))
    return False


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


def returned(label: Location) -> Returned:
    """Read what our export said of a label, as far as the tools in between have kept that."""
    with suppress(ImageError):  # Reading its outline will name the cause.
        return (_format_of(label) or raster).returned(label)
    return Returned()


def possible_class_files(label: Location) -> Iterator[Location]:
    """Yield where the names of a label's classes may be, nearest first."""
    names = {None: voc.CLASS_FILES, yolo: yolo.CLASS_FILES}.get(_format_of(label), ())
    if label.entry and coco.is_result(label):
        label, names = label._replace(entry=""), yolo.CLASS_FILES
    for level, name in itertools.product(range(CLASS_FILE_LEVELS + 1), names):
        yield label.above(level, name)


def classes_in(file: Location) -> dict[str, LabelClass]:
    return _read_classes(file, file.stamp())


@functools.lru_cache(maxsize=64)
def _read_classes(file: Location, _stamp: str) -> dict[str, LabelClass]:
    return (voc if file.name in voc.CLASS_FILES else yolo).read_classes(file)


def set_of(label: Location) -> str:
    """Name the set that a label of shapes is part of: its COCO file, or all of its format."""
    return str(label._replace(entry="")) if label.entry else label.name.lower().rpartition(".")[2]


class LabelReader(NamedTuple):
    """The one reader of labels: the user's options, and what a survey of the set has found."""

    options: LabelOptions = LabelOptions()
    encoding: MaskEncoding | None = None  #: None judges each file alone
    class_files: frozenset[str] = frozenset()
    box_sets: frozenset[str] = frozenset()  #: the sets whose polygons are all upright rectangles
    upright: bool = False
    distances: bool = False  #: whether the scores include those of the borders
    is_agreement: bool = False  #: whether the labels are a program's, which nobody reviewed

    def truth(self, location: Location, shape: Size | None, tag: int | None) -> Label:
        """Read the outlines for a mask of `shape`, whose photograph has the EXIF `tag`."""
        label = self.label(location, shape, tag)
        if label.boxes:
            raise ImageError(f"{location}: it holds a box without an outline")
        is_in_doubt = self.options.empty is None and label.is_empty
        return label.noting(SCORED_AS_EMPTY) if is_in_doubt else label

    def label(self, location: Location, shape: Size | None, tag: int | None) -> Label:
        """Read a label as `truth` does, but allow boxes. Both may raise `UnlabelledError`."""
        # The tools that draw shapes apply the tag.
        shown = shape and (shape[::-1] if swaps_sides(tag) and not self.upright else shape)
        if drawing := self.drawing(location, shown):
            with _naming(location):
                label = label_of(drawing, self.options, set_of(location) in self.box_sets)
            label = _fitted(label, shown, tag, upright=True)
            label = label if self.upright else _turned(label, tag, as_stored)
        else:
            label = read_truth(location, self.options.truth_values, self.encoding)
            label = _fitted(label, shape, tag, self.upright)
        if self.options.empty == UNLABELLED and label.is_empty:
            raise UnlabelledError(IS_EMPTY)
        return label

    def drawing(self, location: Location, shown: Size | None) -> Drawing | None:
        """Parse a label's shapes of all classes. A mask has those only if its colours are named."""
        file = self.class_file(location)
        kind = _format_of(location)
        with _naming(location):
            classes = classes_in(file) if file else {}
            if kind:
                return kind.parse(location, shown, classes)
        return voc.parse(location, classes) if file and not self.options.truth_values else None

    def class_file(self, label: Location) -> Location | None:
        files = possible_class_files(label) if self.class_files else ()
        return next((file for file in files if str(file) in self.class_files), None)

    def encoding_notes(self) -> list[str]:
        return self.encoding.notes() if self.encoding and not self.options.truth_values else []

    def stamp(self, location: Location | None) -> str | None:
        """Return a token of the file and how it is read. A change has the image rescored."""
        if location is None:
            return None
        names = self.class_file(location)
        how = (*vars(self.options).values(), self.encoding, names and names.stamp(), self.distances)
        return f"{location.stamp()} by rules {RULES} as {', '.join(map(str, how))}"


@contextmanager
def _naming(location: Location) -> Iterator[None]:
    try:
        yield
    except UnlabelledError:
        raise
    except ImageError as error:
        raise ImageError(f"{location}: {error}") from error


def _fitted(truth: Label, shape: Size | None, tag: int | None, upright: bool) -> Label:
    if not (shape and turns(tag)):
        return truth
    if truth.orientation == tag:  # It is stored as its photograph is, if its size agrees.
        tagged = _turned(truth, tag, as_displayed) if upright else truth
        if tagged.mask.shape == shape:
            return tagged
    if swaps_sides(tag) and shape[0] != shape[1]:
        if truth.mask.shape != shape[::-1]:
            return truth
        truth = _turned(truth, tag, as_displayed if upright else as_stored)
        note = "turned, since it fits its photograph only the other way that EXIF allows"
    elif upright:
        note = "taken to be as viewers show its photograph, which has an EXIF tag"
    else:
        note = "taken to ignore its photograph's EXIF tag (if upright, sled run needs --exif apply)"
    return truth.noting(note)


def _turned(
    label: Label, tag: int | None, turn: Callable[[np.ndarray, int | None], np.ndarray]
) -> Label:
    if not turns(tag):
        return label
    areas = (turn(box.mask(label.mask.shape), tag) for box in label.boxes)
    boxes = [Box.sized(*cv2.boundingRect(area.view(np.uint8))) for area in areas]
    return label._replace(mask=turn(label.mask, tag), boxes=boxes)
