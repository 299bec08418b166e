"""Detect, read and write YOLO: a text file for each photograph, with a shape on each line."""

import functools
import hashlib
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from sled_dask._util.errors import ImageError
from sled_dask._util.replacing import LITTER
from sled_dask.io.decoding import read_photo
from sled_dask.io.location import Location
from sled_dask.io.names import IMAGE_SUFFIXES
from sled_dask.labels.classes import LabelClass
from sled_dask.labels.label import BOXES_ARE_NO_OUTLINES, Box, Listed, Unread, read_text
from sled_dask.labels.shapes import Drawing, Part, Shape, Size
from sled_dask.masks import png
from sled_dask.masks.polygons import lesions_in
from sled_dask.method.prepare.pixels import as_rgb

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
#: Which photograph each name stands for, since another run may give it another id.
DIGESTS = "photographs.sha256"
SIGNATURE = "# Written by sled-dask."
#: Without a `path`, the folders are taken to lie beside this file.
_DESCRIPTION = "train: images/train\nval: images/val\nnames:\n  0: lesion\n"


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
    moved = re.sub(r"(.*\b)labels/", r"\1images/", inner)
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
        return [pairs]
    middle, sides = pairs
    return [Box(*(middle - sides / 2), *(middle + sides / 2))]


def _numbers(words: list[str]) -> list[float]:
    try:
        return list(map(float, words))
    except ValueError as error:
        raise ImageError("it must be a class and corners, as numbers between spaces") from error


class TrainingFiles(NamedTuple):
    suffix: str
    photo: bytes
    labels: str
    digest: str  #: of the photograph's own file


def example(photo: Location, digest: str, mask: np.ndarray) -> TrainingFiles:
    """Make an image's two files. `mask` is as viewers show the photograph."""
    lines = []
    for lesion in lesions_in(mask):
        shares = (lesion.polygon() / mask.shape[::-1]).ravel()
        lines.append(f"0 {' '.join(f'{share:.6f}' for share in shares)}\n")
    return TrainingFiles(*_photo_file(photo), "".join(lines), digest)


def _photo_file(photo: Location) -> tuple[str, bytes]:
    """Keep a JPEG as it is. Others become upright 8-bit PNGs, which all loaders read alike."""
    content = photo.read()
    if content and content.getvalue().startswith(b"\xff\xd8"):
        return ".jpg", content.getvalue()
    return ".png", png.encode_rgb(as_rgb(read_photo(photo, None, True, content).pixels))


def write(path: Path, examples: Iterable[tuple[str, str, TrainingFiles]]) -> Counter[str]:
    """Write a folder that Ultralytics trains on. Each example comes with its part and its name.

    Returns the number of images in each part.
    """
    counts: Counter[str] = Counter()
    digests = []
    for folder in ("images/train", "images/val", "labels/train", "labels/val"):
        (path / folder).mkdir(parents=True)
    for part, name, (suffix, photo, labels, digest) in examples:
        (path / "images" / part / f"{name}{suffix}").write_bytes(photo)
        (path / "labels" / part / f"{name}.txt").write_text(labels)
        counts[part] += 1
        digests.append(f"{digest}  {name}\n")
    (path / DIGESTS).write_text("".join(digests), encoding="utf-8")
    (path / DESCRIPTION).write_text(_described(path))
    return counts


def looks_like_ours(path: Path) -> bool:
    """Recognise our export by the digest that it states, since its labels bear no mark."""
    return (path / DESCRIPTION).read_text() == _described(path)


def our_export_around(path: Path) -> Path | None:
    """Find the export of ours that `path` is, or is a folder or file in."""
    place = path.absolute()
    for folder in (place, *place.parents[:3]):
        file = folder / DESCRIPTION
        if file.is_file() and file.read_bytes().startswith(SIGNATURE.encode()):
            return folder
    return None


def photo_digests(export: Path) -> dict[str, str]:
    """Read each name's photograph digest. Release 0.3.0 wrote none."""
    file = export / DIGESTS
    lines = file.read_text("utf-8", "replace").splitlines() if file.is_file() else []
    return {name: digest for digest, _, name in (line.partition("  ") for line in lines)}


def _described(path: Path) -> str:
    """Build data.yaml, with a digest of the names and labels but not Ultralytics' caches."""
    digest = hashlib.sha256()
    for file in sorted(path.rglob("*")):
        if file.name not in (DESCRIPTION, *LITTER) and file.suffix != ".cache":
            digest.update(bytes(file.relative_to(path)))
            digest.update(file.read_bytes() if file.suffix == ".txt" and file.is_file() else b"")
    return f"{SIGNATURE} Its labels' digest is {digest.hexdigest()[:16]}.\n{_DESCRIPTION}"
