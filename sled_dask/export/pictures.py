"""Masks and crops: a PNG for each image, in a folder or a zip."""

import json
import stat
import time
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import cv2
import numpy as np

from sled_dask import __version__
from sled_dask._util.errors import ImageError
from sled_dask._util.messages import listed
from sled_dask._util.replacing import SPLIT_TABLE, files_under
from sled_dask.export.plan import Plan
from sled_dask.io.colours import rgb_profile
from sled_dask.io.decoding import Raster, photo_in, read_raster
from sled_dask.io.layout import CROP_ENDING, MASK_ENDING
from sled_dask.io.names import unique_ids
from sled_dask.io.orientation import as_stored, exif_block
from sled_dask.io.sheets import write_csv
from sled_dask.labels.provenance import SOFTWARE
from sled_dask.masks import png
from sled_dask.method.prepare.pixels import as_rgb
from sled_dask.review.final import FinalImage
from sled_dask.scoring.groups import NO_GROUP

#: A crop has this share of the lesion's longer side around it, as far as the photograph goes.
MARGIN = 0.2
#: In a zip, a member's mode. Otherwise only its owner may read it.
READABLE = (stat.S_IFREG | 0o644) << 16
#: A name and its content.
File = tuple[str, bytes]


def mask_file(item: FinalImage) -> File:
    """Store a mask as its photograph is, with that one's tag: a loader turns both or neither."""
    tag = item.orientation
    content = png.encode_mask(as_stored(item.mask(), tag) if item.run.upright else item.mask())
    return item.image_id + MASK_ENDING, png.with_exif(content, exif_block(tag))


def crop_file(item: FinalImage) -> File | None:
    """Crop the photograph to its lesion and a margin, as a PNG. Return None without a lesion."""
    mask = item.mask()
    left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
    if not width:
        return None
    margin = round(MARGIN * max(width, height))
    rows = slice(max(top - margin, 0), top + height + margin)
    columns = slice(max(left - margin, 0), left + width + margin)
    photo = photograph(item, mask)
    content = png.encode_rgb(as_rgb(photo.pixels)[rows, columns], rgb_profile(photo.colours))
    tag = None if item.run.upright else item.orientation
    return item.image_id + CROP_ENDING, png.with_exif(content, exif_block(tag))


def photograph(
    item: FinalImage, mask: np.ndarray, at_least: tuple[int, int] | None = None
) -> Raster:
    """Read an image's photograph, with its pixels as the run turns them."""
    raster = read_raster(item.image.photo, at_least)
    photo = photo_in(raster, item.run.upright)
    if photo.shape != mask.shape:
        raise ImageError(f"{item.image.source}: its size is no longer its mask's")
    return raster._replace(pixels=photo.pixels)


def write_pictures(made: Iterable[tuple[FinalImage, File | None]], path: Path, plan: Plan) -> None:
    files = _placed(made, plan)
    if path.suffix.lower() == ".zip":
        now = time.localtime()[:6]
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in files:
                member = zipfile.ZipInfo(name, now)
                member.external_attr = READABLE
                archive.writestr(member, content)
            if plan.split:
                write_csv(table := path.with_name(SPLIT_TABLE), plan.split_rows())
                archive.write(table, SPLIT_TABLE)
        return
    path.mkdir()
    for name, content in files:
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(content)


def _placed(made: Iterable[tuple[FinalImage, File | None]], plan: Plan) -> Iterator[File]:
    """Yield each picture under its part and its group, with its provenance in its texts."""
    values = sorted({NO_GROUP, *(plan.folders or {}).values()})
    folders = dict(zip(values, unique_ids(values), strict=True))  # No two get the same name.
    without = []
    for item, file in made:
        if not file:
            without.append(item.image_id)
            continue
        name, content = file
        group = "" if plan.folders is None else folders[plan.folders.get(item.image_id, NO_GROUP)]
        place = "/".join(filter(None, (plan.parts.get(item.image_id), group, name)))
        yield place, with_provenance(content, name, item, plan)
    plan.final.notes += listed({"No lesion, and so no file": without})


def with_provenance(
    content: bytes, name: str, item: FinalImage, plan: Plan, copy: str = ""
) -> bytes:
    """Add our texts to a PNG. `copy` is the digest of the photograph that is exported with it."""
    texts = {"Software": f"{SOFTWARE} {__version__}", "Comment": json.dumps(plan.made_by)}
    texts |= {
        "Origin": item.origin or "",
        "Photograph": f"{item.image.photo_digest()} {copy}".strip(),
    }
    texts |= {"Maker": item.maker} if item.maker else {}
    return png.sealed(png.with_texts(content, texts), name)


def foreign_file_in(ending: str, path: Path) -> str | None:
    """Name a file that lacks our mark. A data set's truth has the same names as our masks."""
    for name, content in _files(path):
        if not (name.endswith(ending) and png.has_our_mark(content)):
            return name
    return None


def _files(path: Path) -> Iterator[File]:
    """Yield the name and content of each file in a folder or a zip."""
    if path.is_dir():
        for file in sorted(files_under(path)):
            yield file.name, file.read_bytes()
        return
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name != SPLIT_TABLE):
            yield name.rpartition("/")[2], archive.read(name)
