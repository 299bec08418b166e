"""Changes in `masks/`: whether a file is the run's own, a clear hand edit, or something else."""

import zlib
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.io.decoding import Raster, read_photo
from sled_dask.io.layout import mask_path
from sled_dask.labels.encoding import mask_raster
from sled_dask.labels.raster import mask_in
from sled_dask.masks import png
from sled_dask.store.folder import mask_checksum, mask_location
from sled_dask.store.images import CHANGED, RunImage, read_block_records
from sled_dask.store.record import read_record

#: Paint below this share of the brightest is black.
FAINT = 0.1
_PATCH = np.ones((3, 3), np.uint8)


class MaskChange(NamedTuple):
    """How a file in `masks/` differs from the run's own mask."""

    what: str  #: a phrase that follows "its file in masks/"
    edit: np.ndarray | None = None  #: the edited mask, if the change is a clear hand edit
    is_foreign: bool = False  #: a picture that somebody has put there, but no correction


_UNCLEAR = MaskChange("has paint that is neither clearly lesion nor skin", is_foreign=True)


class Painting(NamedTuple):
    mask: np.ndarray
    is_plain: bool  #: whether the picture shows nothing but that mask


def changed_mask(out: Path, image: RunImage) -> MaskChange | None:
    """Describe how an image's file in `masks/` has changed; None if it is as the run left it."""
    place = mask_location(out, image.image_id)
    stamp = place.stamp()
    if not stamp:
        return MaskChange("is missing") if image.shape else None
    if stamp == image.mask_stamp:
        return None
    checksum = mask_checksum(out, image.image_id)
    if checksum is not None and checksum == image.mask_checksum:
        return None
    try:
        raster = mask_raster(place)
    except ImageError:
        return MaskChange("cannot be read as a mask")
    if fault := _size_fault(image, raster.shape):
        return fault
    painting = read_painting(raster)
    return _change_in(out, image, painting) if painting else _UNCLEAR


def _size_fault(image: RunImage, size: tuple[int, int]) -> MaskChange | None:
    try:
        shape = image.shape or read_photo(image.photo, (8, 8)).shape
    except ImageError:
        return MaskChange("is for a photograph that cannot be read")
    if size != shape:
        sizes = f"is {_size(size)}, but the photograph is {_size(shape)}"
        return MaskChange(sizes, is_foreign=True)
    return None


def _change_in(out: Path, image: RunImage, painting: Painting) -> MaskChange | None:
    encoded = png.encode_mask(painting.mask)
    if zlib.crc32(encoded) == image.mask_checksum:
        return None if painting.is_plain else _UNCLEAR  # A plain one was only saved again.
    is_by_sled = _is_our_encoding(mask_path(out, image.image_id).read_bytes(), encoded)
    if image.mask_checksum is None and np.count_nonzero(painting.mask) == image.area:
        # Without a checksum, only the mask's area is known.
        doubt = "was saved anew, and without .sled/ nothing tells whether it was edited"
        return None if is_by_sled else MaskChange(doubt, is_foreign=True)
    if not is_by_sled:
        return MaskChange("was edited", painting.mask)
    if image.store_row is None:
        return MaskChange("is of a run that left no record of it")
    if _run_has_moved_on(out, image):
        return MaskChange("is of a later run than the table")
    # A restored backup must not overrule every decision.
    return MaskChange("was written by another run or an export", is_foreign=True)


def _is_our_encoding(content: bytes, encoded: bytes) -> bool:
    """Tell whether a run or an export wrote a file. Only an export adds texts."""
    return encoded == (png.without_metadata(content) if png.has_our_mark(content) else content)


def _run_has_moved_on(out: Path, image: RunImage) -> bool:
    """Tell whether a run, killed or still going, may have written a mask newer than `image`."""
    if image.photo_state() == CHANGED:
        return True
    size = read_record(out).block_size or 1
    record = read_block_records(out, size, (image.store_row or 0) // size).get(image.image_id)
    return record is None or record.mask_checksum != image.mask_checksum


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[1]}x{shape[0]}"


def read_painting(raster: Raster) -> Painting | None:
    """Read a hand-painted mask, in which transparent is skin; None if the picture is ambiguous."""
    colours, opacity = _split(raster.pixels)
    is_erased = opacity <= opacity.max() / 2
    on_black = colours * ~is_erased[..., None]
    levels = on_black.max(axis=2)
    if is_erased.any() and not levels.any():
        return None  # A lesion that was erased, or one drawn in black.
    try:
        mask = mask_in(raster._replace(pixels=on_black))
    except ImageError:
        return None
    if _has_flat_paint(levels, ~mask):
        return None
    is_two_toned = (colours == mask[..., None] * colours.max()).all()
    return Painting(mask, bool(is_two_toned and not np.ptp(opacity)))


def _split(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split pixels into colours and opacity. Some programs leave a valid mask's alpha all 0."""
    bands = np.atleast_3d(pixels)
    opaque = np.ones(bands.shape[:2], np.uint8)
    if bands.shape[2] in (1, 3):
        return bands, opaque
    return bands[..., :-1], bands[..., -1] if bands[..., -1].any() else opaque


def _has_flat_paint(levels: np.ndarray, where: np.ndarray) -> bool:
    """Tell whether `where` has a flat patch of paint. A grey stroke has; a soft edge has not."""
    paint = where & (levels > FAINT * levels.max())
    is_flat = cv2.morphologyEx(levels.astype(np.float32), cv2.MORPH_GRADIENT, _PATCH) == 0
    return bool((paint & is_flat).any())
