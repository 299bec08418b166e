"""Photographs with masks of 0 and 1, as Hugging Face, MONAI and nnU-Net take them."""

import io
import json
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np

from sled_dask._util.replacing import EXPORT_MARK, files_under
from sled_dask.export.dealing import TEST, TRAIN, VAL
from sled_dask.export.pictures import with_provenance
from sled_dask.export.plan import LESION, Plan
from sled_dask.io import jpeg
from sled_dask.io.colours import rgb_profile
from sled_dask.io.decoding import photo_in, read_raster
from sled_dask.io.location import digests_of
from sled_dask.io.orientation import as_stored, exif_block
from sled_dask.io.sheets import write_csv
from sled_dask.masks import png
from sled_dask.method.prepare.pixels import as_rgb
from sled_dask.review.final import FinalImage
from sled_dask.review.log import NO_LESION

METADATA = "metadata.csv"
DATASET = "dataset.json"
FOLDS = "splits_final.json"
_FOR_NNUNET = (
    "nnU-Net wants this folder in $nnUNet_raw, with a name such as Dataset501_Lesions. After "
    f"preprocessing, copy {FOLDS} into its folder in $nnUNet_preprocessed, and train fold 0; "
    "otherwise nnU-Net deals its own folds, which part patients."
)


class Pair(NamedTuple):
    """A photograph and its mask, both as stored and with one EXIF tag."""

    suffix: str
    photo: bytes
    digest: str  #: of `photo`
    mask: bytes


def pair_of(item: FinalImage, keeps_jpeg: bool) -> Pair:
    item.image.require_photo()
    place, tag = item.image.photo, item.orientation
    with place.open() as file:
        content = file.read()
    if keeps_jpeg and content.startswith(jpeg.SIGNATURE):
        suffix, content = ".jpg", jpeg.stripped(content, tag)
    else:
        raster = read_raster(place, file=io.BytesIO(content))
        pixels = as_rgb(photo_in(raster, upright=False).pixels)
        content = png.encode_rgb(pixels, rgb_profile(raster.colours))
        suffix, content = ".png", png.with_exif(content, exif_block(tag))
    mask = as_stored(item.mask(), tag) if item.run.upright else item.mask()
    ones = bytes(imagecodecs.png_encode(np.ascontiguousarray(mask).view(np.uint8), level=1))
    digest = digests_of(place, content).sha
    return Pair(suffix, content, digest, png.with_exif(ones, exif_block(tag)))


def _write(item: FinalImage, pair: Pair, photo: Path, mask: Path, plan: Plan) -> None:
    marked = with_provenance(pair.mask, mask.name, item, plan, pair.digest)
    for path, content in ((photo, pair.photo), (mask, marked)):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def write_pairs(made: Iterable[tuple[FinalImage, Pair]], path: Path, plan: Plan) -> None:
    headings = [
        "file_name",
        "mask_file_name",
        "origin",
        "needs_review",
        *["label"] * bool(plan.classes),
    ]
    rows = defaultdict(list)
    path.mkdir()
    for item, pair in made:
        name, part = item.image_id, plan.parts[item.image_id]
        photo, mask = f"images/{name}{pair.suffix}", f"masks/{name}.png"
        _write(item, pair, path / part / photo, path / part / mask, plan)
        cells = photo, mask, item.origin, item.needs_review, plan.classes.get(name, NO_LESION)
        rows[part].append(cells[: len(headings)])
    for part, cells_of_part in rows.items():
        write_csv(path / part / METADATA, [headings, *cells_of_part], for_excel=False)


def write_nnunet(made: Iterable[tuple[FinalImage, Pair]], path: Path, plan: Plan) -> None:
    ids = defaultdict(list)
    path.mkdir()
    for item, pair in made:
        name, part = item.image_id, plan.parts[item.image_id]
        side = "Ts" if part == TEST else "Tr"
        photo, mask = path / f"images{side}/{name}_0000.png", path / f"labels{side}/{name}.png"
        _write(item, pair, photo, mask, plan)
        ids[part].append(name)
    description = {
        "made_by": plan.made_by,
        "channel_names": dict(enumerate("RGB")),
        "labels": {"background": 0, LESION: 1},
        "numTraining": len(ids[TRAIN] + ids[VAL]),
        "file_ending": ".png",
    }
    (path / DATASET).write_text(json.dumps(description, indent=1))
    (path / FOLDS).write_text(json.dumps([{TRAIN: ids[TRAIN], VAL: ids[VAL]}]))
    plan.lines.append(_FOR_NNUNET)


def foreign_file_in(path: Path) -> str | None:
    """Name a file that is neither a mask of ours, nor its photograph, nor a table of the format."""
    files = {file for file in files_under(path) if file.name not in (METADATA, DATASET, FOLDS)}
    for mask in [file for file in files if file.parent.name.startswith(("masks", "labels"))]:
        if png.has_our_mark(mask.read_bytes()):
            folder = mask.parent.with_name(
                mask.parent.name.replace("masks", "images").replace("labels", "images")
            )
            files -= {
                mask,
                *(folder / f"{mask.stem}{end}" for end in (".jpg", ".png", "_0000.png")),
            }
    is_ours = (path / EXPORT_MARK).exists()
    return min((file.name for file in files), default=None if is_ours else path.name)
