"""Detect, read and write YOLO: a text file for each photograph, with a shape on each line."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask._util.replacing import LITTER
from sled_dask.io.decoding import read_photo
from sled_dask.io.location import Location
from sled_dask.labels.label import Label, Listed, Sides, Unread, blank, chosen_classes, read_text
from sled_dask.masks import png
from sled_dask.masks.polygons import fill_polygon, lesions_in
from sled_dask.method.prepare.pixels import as_rgb

SUFFIX = "txt"
_NUMBER = r"[ \t]+[-+.\deE]+"
FORMS = {
    "empty": r"\A\s*\Z",
    "YOLO polygons": rf"(?m)^\s*\d+(\.0)?({_NUMBER}){{6}}",
    "YOLO boxes": rf"\A\s*\d+(\.0)?({_NUMBER}){{4,5}}\s",
}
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
    """Take all the files if any has shapes. Then an empty one says that there is no lesion."""
    polygons, boxes = files["YOLO polygons"], files["YOLO boxes"]
    if polygons or (with_boxes and boxes):
        return polygons + boxes + files["empty"], []
    return [], [Unread("YOLO boxes", boxes)] if boxes else []


def read(location: Location, shape: tuple[int, ...], classes: Sequence[int]) -> Label:
    mask = blank(*shape)
    boxes: list[Sides] = []
    found = set()
    for number, line in enumerate(read_text(location, MOST_LABEL_BYTES).split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        try:
            kind, shares = _parsed(line)
            if not classes or kind in classes:
                _add(shares * shape[::-1], mask, boxes)
                found.add(f"{kind:g}")
        except ImageError as error:
            raise ImageError(f"line {number}: {error}") from error
    _, note = chosen_classes({number: number for number in found}, classes)
    return Label(mask, note, boxes, is_exact=False)


def _parsed(line: str) -> tuple[float, np.ndarray]:
    """Parse a line into its class and (x, y) shares. An odd last number is a confidence."""
    try:
        kind, *numbers = map(float, line.split())
    except ValueError as error:
        raise ImageError("it must be a class and corners, as numbers between spaces") from error
    if not all(-STRAY <= share <= 1 + STRAY for share in numbers):
        raise ImageError("its corners must be shares of the sides, from 0 to 1")
    return kind, np.reshape(numbers[: len(numbers) // 2 * 2], (-1, 2))


def _add(pairs: np.ndarray, mask: np.ndarray, boxes: list[Sides]) -> None:
    if pairs.size == BOX_NUMBERS:
        middle, size = pairs
        boxes.append((*(middle - size / 2), *(middle + size / 2)))
    else:
        fill_polygon(mask, pairs)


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
