"""Detect, read and write COCO: one JSON file for a set, with polygons or run lengths."""

import functools
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.io.location import Location, with_stray_bytes
from sled_dask.labels.label import (
    Label,
    Listed,
    Sides,
    Unread,
    blank,
    chosen_classes,
    decoded,
    read_json,
)
from sled_dask.masks.polygons import Lesion, fill_polygon, lesions_in

SUFFIX = "json"
FORMS = {"COCO": r'"(images|annotations|categories|licenses)"\s*:\s*\['}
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


class _CocoFile(msgspec.Struct):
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


def looks_like_ours(path: Path) -> bool:
    """Recognise our export by its first keys, even if reindented or its category renamed."""
    with path.open("rb") as file:
        head = b"".join(file.read(4096).split())
    return bool(re.match(rb'\{"info":\{\},"licenses":\[\],"categories":.*?,"annotations":', head))


def list_labels(files: dict[str, list[Location]], with_boxes: bool) -> Listed:
    """List an entry for each image of each file. An image without an annotation has no lesion."""
    labels, unread = [], []
    for file in files["COCO"]:
        try:
            labels += _entries(file, with_boxes)
        except ImageError as error:
            unread.append(Unread("COCO", [file], str(error)))
    return labels, unread


def _entries(file: Location, with_boxes: bool) -> list[Location]:
    images, annotations, _ = _read_set(file, file.stamp())
    every = (annotation for group in annotations.values() for annotation in group)
    if not (with_boxes or any(len(annotation.segmentation) >= _EMPTY for annotation in every)):
        raise ImageError("it holds no outlines, and boxes alone are no truth for a segmentation")
    return [file._replace(entry=name) for name in images if name]


def read(location: Location, _shape: tuple[int, ...], classes: Sequence[int]) -> Label:
    images, annotations, categories = _read_set(location._replace(entry=""), location.stamp())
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
    return Label(mask, note, boxes, is_exact)


@functools.lru_cache(maxsize=4)
def _read_set(file: Location, _stamp: str) -> _Set:
    content = read_json(file, _CocoFile)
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
    """Decode run lengths, which go down the columns and begin with the background."""
    counts = _unpacked(runs.counts) if isinstance(runs.counts, str) else runs.counts
    if runs.size != shape or min(counts, default=0) < 0 or sum(counts) != shape[0] * shape[1]:
        raise ImageError(f"its run lengths do not fill the image's {shape[1]}x{shape[0]} pixels")
    return np.repeat(np.arange(len(counts)) % 2 == 1, counts).reshape(shape[::-1]).T


def _unpacked(text: str) -> list[int]:
    """Decode COCO's compressed run lengths.

    A number is a few characters of five bits each, the lowest first; a sixth bit says "more".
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


class Annotated(NamedTuple):
    shape: tuple[int, ...]
    annotations: list[dict[str, Any]]


def annotate(mask: np.ndarray, as_polygons: bool) -> Annotated:
    """Make an annotation of each lesion, as run lengths or as a polygon."""

    def segmentation(lesion: Lesion) -> object:
        return [lesion.polygon().ravel().tolist()] if as_polygons else _as_runs(lesion, mask.shape)

    annotations = [
        {"bbox": lesion.box, "area": lesion.area, "segmentation": segmentation(lesion)}
        for lesion in lesions_in(mask)
    ]
    return Annotated(mask.shape, annotations)


def _as_runs(lesion: Lesion, shape: tuple[int, ...]) -> dict[str, object]:
    """Encode a lesion as run lengths, which go down the columns and begin with background."""
    edges = np.diff(lesion.patch.T, axis=1, prepend=False, append=False)
    columns, rows = np.nonzero(edges)
    places = (columns + lesion.left) * shape[0] + rows + lesion.top
    # Where a run goes on into the next column, its end there is no change.
    changes, times = np.unique(places, return_counts=True)
    counts = np.diff(changes[times == 1], prepend=0, append=shape[0] * shape[1])
    return {"size": list(shape), "counts": np.trim_zeros(counts, "b").tolist()}


def write(path: Path, photos: Iterable[tuple[Location, Annotated]], root: str) -> None:
    """Write one file, in which the photographs' names are relative to `root`."""
    images = []
    count = 0
    with path.open("w", encoding="utf-8") as file:
        file.write(OPENING)
        for number, (photo, ((height, width), annotations)) in enumerate(photos, 1):
            name = os.path.relpath(_unpacked_path(photo), root)
            images.append({"id": number, "file_name": name, "height": height, "width": width})
            for annotation in annotations:
                count += 1
                ids = {"id": count, "image_id": number, "category_id": 1, "iscrowd": 0}
                file.write(",\n" * (count > 1) + json.dumps(ids | annotation))
        file.write(f'], "images": {json.dumps(images)}}}\n')


def root_of(photos: Sequence[Location], inputs: Iterable[str]) -> str:
    """Find the folder or zip that a run was given, or the one that holds all it was given."""
    zips = {photo.path for photo in photos if photo.member}
    folders = {str(Path(_unpacked_path(photo)).parent) for photo in photos}
    for path in map(os.path.normpath, inputs):
        if path in zips or Path(path).is_dir():
            folders.add(_folder_for(path) if path in zips else path)
        elif all(Path(folder).is_relative_to(Path(path).parent) for folder in folders):
            folders.add(str(Path(path).parent))  # A manifest's paths begin there too.
    return os.path.commonpath(folders or ["/"])


def _unpacked_path(photo: Location) -> str:
    return f"{_folder_for(photo.path)}/{photo.member}" if photo.member else photo.path


def _folder_for(archive: str) -> str:
    return str(Path(archive).with_suffix(""))
