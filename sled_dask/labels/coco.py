"""Detect, read and write COCO: one JSON file for a set, with polygons or run lengths.

An image's label is an entry of the file. `a.jpg#2` is the second annotator's label of `a.jpg`, or
in a list of results that of the image whose id is 2.
"""

import functools
import itertools
import json
import shutil
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar
from urllib.parse import unquote

import msgspec
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask._util.messages import some
from sled_dask._util.replacing import files_under
from sled_dask.io.location import Location, with_stray_bytes
from sled_dask.io.names import is_picture_name
from sled_dask.labels.classes import LabelClass
from sled_dask.labels.label import BOXES_ARE_NO_OUTLINES, Box, Listed, Unread, decoded, read_json
from sled_dask.labels.provenance import (
    SOFTWARE,
    Exported,
    Returned,
    SetDescription,
    provenance_in,
    provenance_of,
)
from sled_dask.labels.shapes import Drawing, Part, Shape, Size
from sled_dask.masks.polygons import Lesion, lesions_in

SUFFIX = "json"
RESULTS = "as a list of results"
FORMS = {
    RESULTS: r'\A\s*\[\s*\{[\s\S]*"(image_id|segmentation)"',
    "COCO": r'"(images|annotations|categories|licenses)"\s*:\s*\[',
}
#: Lists of results keep nearly every guess, for the sake of precision-recall curves.
RESULTS_CONFIDENCE = 0.25
#: Label Studio lists the categories of a YOLO export in this file.
_NOTES = "notes.json"
#: What Datumaro and CVAT call the one part of a set that is not split.
WHOLE = "default"
#: An annotation's segmentation, if that is shorter than this, holds no outline.
_EMPTY = len("[[ ]]") + 1
T = TypeVar("T")


class _Image(msgspec.Struct):
    id: int | str
    file_name: str
    width: float | None = None
    height: float | None = None
    provenance: Any = None


class _Annotation(msgspec.Struct):
    """Only an image's id can fail to decode here, so that other faults are those of that image."""

    image_id: int | str
    id: Any = None
    file_name: Any = None  #: in Ultralytics' lists of results
    category_id: Any = 1
    score: Any = None
    confidence: Any = None
    attributes: Any = None  #: where CVAT keeps a score
    annotator: Any = None
    segmentation: msgspec.Raw = msgspec.Raw(b"null")  # Only one image's are ever decoded.
    bbox: msgspec.Raw = msgspec.Raw(b"null")


class _Category(msgspec.Struct):
    id: int | str
    name: Any = ""


class _CocoFile(msgspec.Struct):
    images: list[msgspec.Raw]
    annotations: list[msgspec.Raw]
    categories: list[msgspec.Raw] | None = None
    info: Any = None


class _RunLengths(msgspec.Struct):
    size: tuple[int, int]
    counts: list[int] | str


_FILE: Any = _CocoFile | list[msgspec.Raw]
_OUTLINE: Any = _RunLengths | list[list[float | None] | float] | None


class _Listing(NamedTuple):
    """One annotator's label of an image."""

    image_id: str
    size: Size | None
    annotations: list[_Annotation]
    annotator: str = ""
    provenance: Any = None


class _Set(NamedTuple):
    listings: dict[str, list[_Listing]]  #: by their images' names
    classes: dict[str, LabelClass]
    faults: list[str]  #: of the entries that belong to no image
    repeated_ids: set[str]
    is_results: bool = False
    is_label_studios: bool = False
    is_ours: bool = False


def list_labels(files: dict[str, list[Location]], with_boxes: bool) -> Listed:
    """List an entry for each image of each set. Lists of results are left to `list_results`."""
    sets = [file for file in files["COCO"] if file.name != _NOTES]
    labels, unread = _listed(sets, with_boxes, lambda _, found: found.listings)
    advice = "Give it by itself, to have it read."
    return labels, unread + [Unread(RESULTS, files[RESULTS], advice)] * bool(files[RESULTS])


def list_results(
    files: list[Location], with_boxes: bool, sets_for: Callable[[Location], list[Location]]
) -> Listed:
    """List an entry for each image that has a result. `sets_for` finds what its ids may be of."""

    def names(file: Location, results: _Set) -> Iterable[str]:
        if not all(map(str.isdigit, results.listings)):
            return results.listings
        return _named_ids(results.listings, sets_for(file)) or results.listings

    return _listed(files, with_boxes, names)


def _listed(
    files: list[Location], with_boxes: bool, names: Callable[[Location, _Set], Iterable[str]]
) -> Listed:
    labels, unread = [], []
    for file in files:
        try:
            found = _set_of(file)
            if found.faults:
                unread.append(Unread("in part", [file], f"Passed over: {some(found.faults)}."))
            if with_boxes or _has_outlines(found):
                labels += [file._replace(entry=name) for name in names(file, found) if name]
            else:
                unread.append(Unread("as COCO without outlines", [file], BOXES_ARE_NO_OUTLINES))
        except ImageError as error:
            unread.append(Unread("as COCO with a fault", [file], f"The cause: {error}."))
    return labels, unread


def _has_outlines(found: _Set) -> bool:
    listings = itertools.chain(*found.listings.values())
    return any(len(one.segmentation) >= _EMPTY for each in listings for one in each.annotations)


def _named_ids(ids: Collection[str], sets: list[Location]) -> tuple[str, ...]:
    """Name the images of a list that has only their ids, as detectron2's has, by a COCO file."""
    namings = set()
    for file in sets:
        with suppress(ImageError):
            listings = _set_of(file).listings.items()
            names = {one.image_id: name for name, each in listings for one in each}
            if names.keys() >= set(ids):
                namings.add(tuple(f"{names[number]}#{number}" for number in ids))
    if len(namings) > 1:
        raise ImageError(f"its images' ids fit several files: {some(sets)}; keep one beside it")
    return namings.pop() if namings else ()


def annotators_of(location: Location) -> list[str]:
    """Name whoever labelled an entry's image. A name is "" if the file has none."""
    return [listing.annotator for listing in _listings_of(location)]


def is_result(location: Location) -> bool:
    """Tell whether an entry is in a list of results, which names no classes."""
    with suppress(ImageError):  # Its row will name the cause.
        return _set_of(location).is_results
    return False


def parse(location: Location, shown: Size | None, named: dict[str, LabelClass]) -> Drawing:
    found = _set_of(location)
    classes = named if found.is_results else found.classes
    listings = _listings_of(location)
    if len(listings) != 1:
        raise ImageError(f"the file lists {len(listings)} images of this name")
    image_id, stated, annotations, *_ = listings[0]
    if image_id in found.repeated_ids:
        raise ImageError(f"several of the file's images have the id {image_id}")
    size = stated or _size_of_runs(annotations) or shown
    stretch = np.ones(2)
    if found.is_label_studios and size and shown and size == shown[::-1]:
        # It scales a polygon's shares of the picture as shown by the size as stored.
        stretch = np.divide(size, shown)
        size = shown
    shapes = [_shape(one, classes, stretch) for one in annotations]
    least = RESULTS_CONFIDENCE if found.is_results else 0
    doubt = "it has no shapes, and its file has some that fit no image" if found.faults else ""
    doubt = doubt if stated else "its file gives it neither a size nor a shape"
    return Drawing(shapes, size, classes.values(), least, doubt)


def returned(location: Location) -> Returned:
    listing = next(iter(_listings_of(location)), None)
    if not (listing and listing.provenance):
        return Returned()
    outlines = [decoded(one.segmentation, object) for one in listing.annotations]
    return provenance_in(listing.provenance).checked(outlines)


def _listings_of(location: Location) -> list[_Listing]:
    found = _set_of(location)
    if listings := found.listings.get(location.entry) or found.listings.get(_path(location.entry)):
        return listings
    name, _, number = location.entry.rpartition("#")
    if found.is_results or not number.isdecimal():
        return found.listings.get(number, [])
    return found.listings.get(name, [])[int(number) - 1 : int(number)]


def _set_of(location: Location) -> _Set:
    return _read_set(location._replace(entry=""), location.stamp())


@functools.lru_cache(maxsize=8)
def _read_set(file: Location, _stamp: str) -> _Set:
    content = read_json(file, _FILE)
    faults: list[str] = []
    if isinstance(content, list):
        return _results(_each(content, _Annotation, "result", faults), faults)
    images = _each(content.images, _Image, "image", faults)
    ids = Counter(str(image.id) for image in images)
    annotations = defaultdict(list)
    for annotation in _each(content.annotations, _Annotation, "annotation", faults):
        annotations[str(annotation.image_id)].append(annotation)
    faults += [f"the annotations of the unknown image {one}" for one in annotations.keys() - ids]
    listings: dict[str, list[_Listing]] = defaultdict(list)
    info = content.info if isinstance(content.info, dict) else {}
    is_ours = info.get("software") == SOFTWARE  # Then a backslash is part of a name.
    for image in images:
        name = with_stray_bytes(image.file_name)
        listings[name if is_ours else _path(name)] += _by_annotator(image, annotations)
    categories = _each(content.categories or [], _Category, "category", faults)
    classes = {str(one.id): LabelClass(str(one.id), str(one.name or "")) for one in categories}
    repeated = {image_id for image_id, count in ids.items() if count > 1}
    is_label_studios = info.get("contributor") == "Label Studio"
    return _Set(listings, classes, faults, repeated, False, is_label_studios, is_ours)


def _each(entries: list[msgspec.Raw], kind: type[T], what: str, faults: list[str]) -> list[T]:
    """Decode the entries that can be, and add the others to `faults`."""
    read = []
    for number, entry in enumerate(entries, 1):
        try:
            read.append(decoded(entry, kind))
        except ImageError as error:
            faults.append(f"{what} {number} ({error})")
    return read


def _results(results: list[_Annotation], faults: list[str]) -> _Set:
    listings: dict[str, list[_Listing]] = {}
    # Only Ultralytics gives file names. It counts classes from 1 here, but from 0 in data.yaml.
    is_shifted = all(
        one.file_name and type(one.category_id) is int and one.category_id > 0 for one in results
    )
    for result in results:
        result.category_id = result.category_id - 1 if is_shifted else result.category_id
        name = _path(str(result.file_name or result.image_id))
        if "." in name and not is_picture_name(name):
            name += ".jpg"  # Otherwise its last part would be taken for the extension.
        listings.setdefault(name, [_Listing(name, None, [])])[0].annotations.append(result)
    return _Set(listings, {}, faults, set(), is_results=True)


def _path(file_name: str) -> str:
    """Normalise a name from Windows, or the address under which Label Studio serves a file."""
    _, is_address, path = file_name.partition("?d=")
    return (unquote(path) if is_address else file_name).replace("\\", "/")


def _by_annotator(image: _Image, annotations: dict[str, list[_Annotation]]) -> list[_Listing]:
    own = annotations.get(str(image.id), [])
    size = (round(image.height), round(image.width)) if image.height and image.width else None
    names = list(dict.fromkeys(str(one.annotator) for one in own if one.annotator is not None))
    if len(names) < 2:
        return [_Listing(str(image.id), size, own, "".join(names), image.provenance)]
    return [
        _Listing(str(image.id), size, [one for one in own if str(one.annotator) == name], name)
        for name in names
    ]


def _size_of_runs(annotations: list[_Annotation]) -> Size | None:
    for annotation in annotations:
        with suppress(ImageError):
            return decoded(annotation.segmentation, _RunLengths).size
    return None


def _shape(annotation: _Annotation, classes: dict[str, LabelClass], stretch: np.ndarray) -> Shape:
    place = "an annotation" if annotation.id is None else f"annotation {annotation.id}"
    attributes = annotation.attributes if isinstance(annotation.attributes, dict) else {}
    scores = (annotation.score, annotation.confidence, attributes.get("score"))
    score = next((score for score in scores if score is not None), None)
    try:
        confidence = None if score is None else float(score)
    except (TypeError, ValueError):
        return Shape.broken(place, ImageError(f"its score {score!r} is no number"))
    number = str(annotation.category_id)
    parts = functools.partial(_parts, annotation, stretch)
    return Shape(place, parts, classes.get(number, LabelClass(number)), confidence)


def _parts(annotation: _Annotation, stretch: np.ndarray) -> list[Part]:
    outline = decoded(annotation.segmentation, _OUTLINE)
    if isinstance(outline, _RunLengths):
        return [functools.partial(_paint_runs, outline)]
    if not (outline and any(outline)):
        return [Box.sized(*decoded(annotation.bbox, tuple[float, float, float, float]))]
    polygons = outline if any(isinstance(one, list) for one in outline) else [outline]
    numbers = (np.array(polygon, float, ndmin=1) for polygon in polygons)
    return [polygon * np.resize(stretch, len(polygon)) for polygon in numbers]


def _paint_runs(runs: _RunLengths, mask: np.ndarray) -> None:
    """Decode run lengths, which go down the columns and begin with the background."""
    height, width = mask.shape
    counts = _unpacked(runs.counts) if isinstance(runs.counts, str) else runs.counts
    if runs.size != mask.shape or min(counts, default=0) < 0 or sum(counts) != mask.size:
        raise ImageError(f"its run lengths do not fill the image's {width}x{height} pixels")
    mask |= np.repeat(np.arange(len(counts)) % 2 == 1, counts).reshape(width, height).T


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


class _Writer:
    """One COCO file, written image by image: an archive's annotations need not fit in memory."""

    def __init__(self, file: IO[str], images: IO[str], about: SetDescription) -> None:
        self.file = file
        self.classes = about.classes
        self.images = images  #: a temporary file, since they follow the annotations
        self.number = self.count = 0  #: of the last image, and of the last annotation
        categories = [{"id": number, "name": name} for number, name in enumerate(about.classes, 1)]
        opening = {"info": about.made_by, "licenses": [], "categories": categories}
        file.write(json.dumps(opening).removesuffix("}") + ', "annotations": [')

    def add(self, example: Exported) -> None:
        (height, width), annotations = example.outline
        number = self.number = self.number + 1
        outlines = [annotation["segmentation"] for annotation in annotations]
        image = {"id": number, "file_name": example.file_name, "height": height, "width": width}
        image["provenance"] = provenance_of(example, outlines)
        self.images.write(", " * (number > 1) + json.dumps(image))
        keys: dict[str, Any] = {
            "image_id": number,
            "category_id": self.classes.index(example.class_name) + 1,
        }
        keys |= {"iscrowd": 0, "origin": example.origin}
        for annotation in annotations:
            self.count += 1
            self.file.write(
                ",\n" * (self.count > 1) + json.dumps({"id": self.count} | keys | annotation)
            )

    def finish(self) -> None:
        self.file.write('], "images": [')
        self.images.seek(0)
        shutil.copyfileobj(self.images, self.file)
        self.file.write("]}\n")


@contextmanager
def _writing(path: Path, about: SetDescription) -> Iterator[_Writer]:
    with (
        path.open("w", encoding="utf-8") as file,
        tempfile.TemporaryFile("w+", dir=path.parent) as images,
    ):
        writer = _Writer(file, images, about)
        yield writer
        writer.finish()


def write_file(path: Path, examples: Iterable[Exported], about: SetDescription) -> None:
    """Write one file, which names the photographs where they lie."""
    with _writing(path, about) as writer:
        for example in examples:
            writer.add(example)


def write(path: Path, examples: Iterable[Exported], about: SetDescription) -> None:
    """Write a folder with the photographs, as Datumaro and torchvision read it."""
    (path / "annotations").mkdir(parents=True)
    with ExitStack() as stack:
        writers = {}
        for part in about.parts or [WHOLE]:
            (path / "images" / part).mkdir(parents=True)
            writers[part] = stack.enter_context(_writing(_file_of(path, part), about))
        for example in examples:
            part = example.part or WHOLE
            (path / "images" / part / example.file_name).write_bytes(example.photo)
            writers[part].add(example)


def _file_of(export: Path, part: str) -> Path:
    return export / "annotations" / f"instances_{part}.json"


def foreign_file_in(path: Path) -> str | None:
    """Name a file that is neither a COCO file of ours, even if edited, nor a photograph in one."""
    if path.is_file():
        return None if _set_of(Location(str(path))).is_ours else path.name
    files = files_under(path)
    for folder in path.glob("images/*"):
        file = _file_of(path, folder.name)
        if file in files and (found := _set_of(Location(str(file)))).is_ours:
            files -= {file, *(folder / name for name in found.listings)}
    return min((file.name for file in files), default=None)
