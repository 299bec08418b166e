"""Detect, read and write YOLO: a text file for each photograph, with a shape on each line."""

import functools
import hashlib
import itertools
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import yaml

from sled_dask._util.errors import ImageError
from sled_dask._util.replacing import LITTER, SPLIT_TABLE, paths_under
from sled_dask.io.decoding import read_photo
from sled_dask.io.location import Location
from sled_dask.io.names import IMAGE_SUFFIXES
from sled_dask.labels.classes import LabelClass
from sled_dask.labels.label import BOXES_ARE_NO_OUTLINES, Box, Listed, Unread, read_json, read_text
from sled_dask.labels.provenance import (
    Exported,
    Returned,
    SetDescription,
    provenance_in,
    provenance_of,
)
from sled_dask.labels.shapes import Drawing, Part, Shape, Size
from sled_dask.masks.polygons import corners_of, lesions_in

SUFFIX = "txt"
_NUMBER = r"[ \t]+[-+.\deE]+"
FORMS = {
    "empty": r"\A\s*\Z",
    "YOLO polygons": rf"(?m)^\s*\d+(\.0)?({_NUMBER}){{6}}",
    "YOLO boxes": rf"(?m)^\s*\d+(\.0)?({_NUMBER}){{4,5}}\s",
    "other text": "",
}
#: Where Ultralytics, Label Studio and Darknet keep the classes' names.
CLASS_FILES = ("data.yaml", "dataset.yaml", "data.yml", "classes.txt", "obj.names")
MOST_LABEL_BYTES = 10_000_000
#: A box has a middle and a size.
BOX_NUMBERS = 4
#: Corners are shares of the sides, and tools let them stray this far outside.
STRAY = 0.5
DESCRIPTION = "data.yaml"
PROVENANCE = "provenance.json"
SIGNATURE = "# Written by sled-dask."


def list_labels(files: dict[str, list[Location]], with_boxes: bool) -> Listed:
    """Take all the files if any has shapes. Other text beside those is a damaged label."""
    polygons, boxes = files["YOLO polygons"], files["YOLO boxes"]
    if not (polygons or (with_boxes and boxes)):
        return [], [Unread("as YOLO boxes", boxes, BOXES_ARE_NO_OUTLINES)] if boxes else []
    folders = {file.folder for file in polygons + boxes}
    beside = (file for file in files["other text"] if file.folder in folders)
    damaged = [file for file in beside if file.name not in CLASS_FILES]
    return polygons + boxes + files["empty"] + damaged, []


def read_classes(file: Location) -> dict[str, LabelClass]:
    """Read the classes by their numbers, from a YAML file or one with a name on each line."""
    text = read_text(file, MOST_LABEL_BYTES)
    names = _names_in_yaml(text) if file.name.endswith("ml") else text.strip().split("\n")
    pairs = names.items() if isinstance(names, dict) else enumerate(names)
    return {str(number): LabelClass(str(number), str(name).strip()) for number, name in pairs}


def _names_in_yaml(text: str) -> list[str] | dict[str, str]:
    plain = text.expandtabs(4).replace("\N{NO-BREAK SPACE}", " ")
    try:
        document = yaml.load(plain, yaml.BaseLoader)  # This keeps a class "no" as text.
    except (yaml.YAMLError, RecursionError) as error:
        raise ImageError(" ".join(str(error).split())) from error
    names = document.get("names") if isinstance(document, dict) else None
    if not isinstance(names, list | dict):
        raise ImageError("it has no list under 'names'")
    return names


def photograph_size(label: Location) -> Size | None:
    """Find the size, as shown, of the photograph that Ultralytics would take for a label."""
    inner = label.member or label.path
    moved = re.sub(r"(.*\b)labels([/\\])", r"\1images\2", inner)
    for stem, suffix in itertools.product((moved, inner), IMAGE_SUFFIXES):
        for name in (stem[: -len(".txt")] + ending for ending in (suffix, suffix.upper())):
            photo = Location(label.path, name) if label.member else Location(name)
            if photo.stamp():
                return read_photo(photo, (8, 8), True).shape
    return None


def parse(location: Location, shown: Size | None, classes: dict[str, LabelClass]) -> Drawing:
    size = shown or photograph_size(location)
    lines = enumerate(read_text(location, MOST_LABEL_BYTES).split("\n"), 1)
    shapes = [
        _shape(f"line {number}", line.split(), size or (1, 1), classes)
        for number, line in lines
        if line.strip() and not line.lstrip().startswith("#")
    ]
    return Drawing(shapes, size, classes.values())


def _shape(place: str, words: list[str], size: Size, classes: dict[str, LabelClass]) -> Shape:
    """Parse a line's class and any confidence, which is an odd last number."""
    first, *numbers = words
    try:
        number = f"{_numbers([first])[0]:g}"
        confidence = _numbers([numbers.pop()])[0] if len(numbers) % 2 else None
        if confidence is not None:  # A line that is only damaged must not pass for a program's.
            _parts(numbers, size)
    except ImageError as error:
        return Shape.broken(place, error)
    parts = functools.partial(_parts, numbers, size)
    return Shape(place, parts, classes.get(number, LabelClass(number)), confidence)


def _parts(words: list[str], size: Size) -> list[Part]:
    shares = _numbers(words)
    if not all(-STRAY <= share <= 1 + STRAY for share in shares):
        raise ImageError("its corners must be shares of the sides, from 0 to 1")
    pairs = np.reshape(shares, (-1, 2)) * size[::-1]
    if pairs.size != BOX_NUMBERS:
        return [corners_of(pairs)]
    middle, sides = pairs
    return [Box(*(middle - sides / 2), *(middle + sides / 2))]


def _numbers(words: list[str]) -> list[float]:
    try:
        return list(map(float, words))
    except ValueError as error:
        raise ImageError("it must be a class and corners, as numbers between spaces") from error


def polygon_lines(mask: np.ndarray) -> list[str]:
    """Write each lesion's corners as shares. `mask` is as viewers show the photograph."""
    polygons = ((lesion.polygon() / mask.shape[::-1]).ravel() for lesion in lesions_in(mask))
    return [" ".join(f"{share:.6f}" for share in shares) for shares in polygons]


def write(path: Path, examples: Iterable[Exported], about: SetDescription) -> None:
    """Write a folder that Ultralytics trains on."""
    parts = sorted({"train", "val", *about.parts})
    for folder, part in itertools.product(("images", "labels"), parts):
        (path / folder / part).mkdir(parents=True)
    with (path / PROVENANCE).open("w") as file:  # An archive's entries need not fit in memory.
        file.write(json.dumps(about.made_by).removesuffix("}") + ', "outlines": {\n')
        for at, example in enumerate(examples):
            lines = [f"{about.classes.index(example.class_name)} {one}" for one in example.outline]
            (path / "images" / example.part / example.file_name).write_bytes(example.photo)
            label = path / "labels" / example.part / f"{example.name}.txt"
            label.write_text("".join(f"{line}\n" for line in lines))
            entry = json.dumps({example.name: provenance_of(example, lines)})[1:-1]
            file.write(",\n" * bool(at) + entry)
        file.write("}}\n")
    # Without a `path`, the folders are taken to lie beside this file.
    keys = {part: f"images/{part}" for part in ("train", "val", "test") if part in parts}
    text = yaml.safe_dump(keys | {"names": dict(enumerate(about.classes))}, sort_keys=False)
    (path / DESCRIPTION).write_text(_signature(path) + text)


def looks_like_ours(path: Path) -> bool:
    """Recognise our export by the digest that it states, since its labels bear no mark."""
    return (path / DESCRIPTION).read_text().startswith(_signature(path))


def returned(location: Location) -> Returned:
    file = location.above(2, PROVENANCE)
    keys = _outlines_in(file, file.stamp()).get(location.stem)
    return provenance_in(keys).checked(read_text(location).splitlines()) if keys else Returned()


class _ProvenanceFile(msgspec.Struct):
    outlines: dict[str, Any]


@functools.lru_cache(maxsize=2)
def _outlines_in(file: Location, stamp: str) -> dict[str, Any]:
    return read_json(file, _ProvenanceFile).outlines if stamp else {}


def _signature(path: Path) -> str:
    """State a digest of the names and labels, but not of Ultralytics' caches."""
    digest = hashlib.sha256()
    for file in paths_under(path):
        if file.name not in (DESCRIPTION, SPLIT_TABLE, *LITTER) and file.suffix != ".cache":
            digest.update(bytes(file.relative_to(path)))
            digest.update(file.read_bytes() if file.suffix == ".txt" and file.is_file() else b"")
    return f"{SIGNATURE} Its labels' digest is {digest.hexdigest()[:16]}.\n"
