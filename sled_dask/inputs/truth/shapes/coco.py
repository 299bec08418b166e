"""COCO: one JSON file for a set, with polygons or run lengths."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.inputs.truth.levels import Truth
from sled_dask.inputs.truth.shapes.documents import (
    Drawn,
    Sides,
    blank,
    chosen_classes,
    decoded,
    read_json,
)
from sled_dask.io.location import Location, with_stray_bytes
from sled_dask.masks.polygons import fill_polygon

#: How our exports begin.
OPENING = (
    '{"info": {}, "licenses": [], "categories": [{"id": 1, "name": "lesion"}], "annotations": ['
)
#: An annotation's segmentation, if that is shorter than this, holds no outline.
_EMPTY = len("[[ ]]") + 1


class _Image(msgspec.Struct):
    id: int | str
    file_name: str
    width: int
    height: int


class _Annotation(msgspec.Struct):
    image_id: int | str
    category_id: int | str = 1
    segmentation: msgspec.Raw = msgspec.Raw(b"null")  # Only one image's are ever decoded.
    bbox: msgspec.Raw = msgspec.Raw(b"null")


class _Category(msgspec.Struct):
    id: int | str
    name: str = ""


class _File(msgspec.Struct):
    images: list[_Image]
    annotations: list[_Annotation]
    categories: list[_Category] = []


class _RunLengths(msgspec.Struct):
    size: tuple[int, int]
    counts: list[int] | str


_OUTLINE: Any = _RunLengths | list[list[float]] | None


class _Set(NamedTuple):
    images: dict[str, list[_Image]]  #: by their file names
    annotations: dict[str, list[_Annotation]]  #: by their images' ids
    categories: dict[str, str]


def has_our_opening(file: Location) -> bool:
    with file.open() as content:
        return content.read(len(OPENING)) == OPENING.encode()


def entries(file: Location, with_boxes: bool) -> list[Location]:
    """One for each of its images. An image without an annotation has no lesion."""
    images, annotations, _ = _read(file, file.stamp())
    every = (annotation for group in annotations.values() for annotation in group)
    if not (with_boxes or any(len(annotation.segmentation) >= _EMPTY for annotation in every)):
        raise ImageError("it holds no outlines, and boxes alone are no truth for a segmentation")
    return [file._replace(entry=name) for name in images if name]


def draw(location: Location, classes: Sequence[int]) -> Drawn:
    images, annotations, categories = _read(location._replace(entry=""), location.stamp())
    namesakes = images.get(location.entry, [])
    if len(namesakes) != 1:
        raise ImageError(f"the file lists {len(namesakes)} images of this name")
    (image,) = namesakes
    mask = blank(image.height, image.width)
    own = annotations.get(str(image.id), [])
    numbers = {str(annotation.category_id) for annotation in own}
    names = {number: f"{number} {categories.get(number, '')}".strip() for number in numbers}
    lesions, note = chosen_classes(names, classes)
    boxes = []
    is_exact = True
    for annotation in (one for one in own if str(one.category_id) in lesions):
        outline = decoded(annotation.segmentation, _OUTLINE)
        if isinstance(outline, _RunLengths):
            mask |= _from_runs(outline, mask.shape)
        elif outline and any(outline):
            is_exact = False
            for polygon in outline:
                fill_polygon(mask, polygon)
        else:
            boxes.append(_box(annotation))
    return Drawn(Truth(mask, note), boxes, is_exact)


@functools.lru_cache(maxsize=4)
def _read(file: Location, _stamp: str) -> _Set:
    content = read_json(file, _File)
    if len({str(image.id) for image in content.images}) < len(content.images):
        raise ImageError("several of its images have one id")
    categories = {str(category.id): category.name for category in content.categories}
    found = _Set(defaultdict(list), defaultdict(list), categories)
    is_ours = has_our_opening(file)  # Then a backslash is part of a name, and not from Windows.
    for image in content.images:
        name = with_stray_bytes(image.file_name)
        found.images[name if is_ours else name.replace("\\", "/")].append(image)
    for annotation in content.annotations:
        found.annotations[str(annotation.image_id)].append(annotation)
    return found


def _box(annotation: _Annotation) -> Sides:
    left, top, width, height = decoded(annotation.bbox, tuple[float, float, float, float])
    return left, top, left + width, top + height


def _from_runs(runs: _RunLengths, shape: tuple[int, ...]) -> np.ndarray:
    """They go down the columns, and begin with the background."""
    counts = _unpacked(runs.counts) if isinstance(runs.counts, str) else runs.counts
    if runs.size != shape or min(counts, default=0) < 0 or sum(counts) != shape[0] * shape[1]:
        raise ImageError(f"its run lengths do not fill the image's {shape[1]}x{shape[0]} pixels")
    return np.repeat(np.arange(len(counts)) % 2 == 1, counts).reshape(shape[::-1]).T


def _unpacked(text: str) -> list[int]:
    """A number is a few characters of five bits each, the lowest first; a sixth says "more".

    From the fourth on, it is the difference from the count before the last.
    """
    counts: list[int] = []
    number = bits = 0
    for character in text:
        code = ord(character) - ord("0")
        if not 0 <= code < 64 or bits > 40:
            raise ImageError("its compressed run lengths are damaged")
        number |= (code & 31) << bits
        bits += 5
        if code < 32:
            signed = number - (1 << bits) if code & 16 else number
            counts.append(signed + (counts[-2] if len(counts) > 2 else 0))
            number = bits = 0
    return counts
