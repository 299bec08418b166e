"""YOLO: a folder of photographs and polygons that Ultralytics trains on as it stands."""

import hashlib
from collections import Counter
from collections.abc import Container, Iterable
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.errors import UsageError
from sled_dask._util.replacing import LITTER
from sled_dask.exports.final import FinalSet, Item
from sled_dask.exports.pixels import displayed_mask
from sled_dask.io.decoding import read_photo
from sled_dask.masks import png
from sled_dask.masks.polygons import lesions_in
from sled_dask.method.prepare.pixels import as_rgb

VALIDATION = 0.2
DESCRIPTION = "data.yaml"
SIGNATURE = "# Written by sled-dask."
#: Without a `path`, the folders are taken to lie beside this file.
_DESCRIPTION = "train: images/train\nval: images/val\nnames:\n  0: lesion\n"


class Example(NamedTuple):
    suffix: str
    photo: bytes
    labels: str


def example(item: Item) -> Example:
    mask = displayed_mask(item)
    lines = []
    for lesion in lesions_in(mask):
        shares = (lesion.polygon() / mask.shape[::-1]).ravel()
        lines.append(f"0 {' '.join(f'{share:.6f}' for share in shares)}\n")
    return Example(*_photo(item), "".join(lines))


def _photo(item: Item) -> tuple[str, bytes]:
    """A JPEG as it is. Any other becomes an upright 8-bit PNG, which every loader reads alike."""
    photo = item.image.photo
    content = photo.read()
    if content and content.getvalue().startswith(b"\xff\xd8"):
        return ".jpg", content.getvalue()
    return ".png", png.encode_rgb(as_rgb(read_photo(photo, None, True, content).pixels))


def write(made: Iterable[tuple[Item, Example]], path: Path, final: FinalSet) -> None:
    groups = {item.image.image_id: _group(item, final) for item in final.items}
    validation = _validation_groups(Counter(groups.values()))
    counts: Counter[str] = Counter()
    for folder in ("images/train", "images/val", "labels/train", "labels/val"):
        (path / folder).mkdir(parents=True)
    for item, (suffix, photo, labels) in made:
        name = item.image.image_id
        part = "val" if groups[name] in validation else "train"
        (path / "images" / part / f"{name}{suffix}").write_bytes(photo)
        (path / "labels" / part / f"{name}.txt").write_text(labels)
        counts[part] += 1
    (path / DESCRIPTION).write_text(_described(path))
    whole = f"each value of {final.by}" if final.by else "identical copies"
    final.notes.append(
        f"For training {counts['train']:,}, and for validation {counts['val']:,}: about a fifth, "
        f"in the order of a hash, with {whole} kept together."
    )


def is_ours(path: Path, _ids: Container[str]) -> bool:
    """Its labels bear no mark of ours, so they must have the digest that it states."""
    return (path / DESCRIPTION).read_text() == _described(path)


def lies_in_ours(path: Path) -> bool:
    """Whether it is such an export, or a folder or file in one."""
    place = path.absolute()
    files = (folder / DESCRIPTION for folder in (place, *place.parents[:3]))
    return any(
        file.is_file() and file.read_bytes().startswith(SIGNATURE.encode()) for file in files
    )


def _group(item: Item, final: FinalSet) -> str:
    image = item.image
    return final.groups.get(image.image_id) or image.digests.crc or image.image_id


def _validation_groups(sizes: Counter[str]) -> set[str]:
    """Each group is taken if that brings the part nearer to its share. Neither part is empty."""
    if len(sizes) == 1:
        raise UsageError("training and validation need two images or groups, and there is one")
    wanted = VALIDATION * sizes.total()
    chosen = set()
    for group in sorted(sizes, key=lambda group: hashlib.sha256(group.encode()).digest()):
        if sizes[group] < 2 * wanted:
            chosen.add(group)
            wanted -= sizes[group]
    return chosen or {group for group, _ in sizes.most_common()[-1:]}


def _described(path: Path) -> str:
    """With a digest of the names and the labels. Ultralytics adds its caches to the folder."""
    digest = hashlib.sha256()
    for file in sorted(path.rglob("*")):
        if file.name not in (DESCRIPTION, *LITTER) and file.suffix != ".cache":
            digest.update(bytes(file.relative_to(path)))
            digest.update(file.read_bytes() if file.suffix == ".txt" and file.is_file() else b"")
    return f"{SIGNATURE} Its labels' digest is {digest.hexdigest()[:16]}.\n{_DESCRIPTION}"
