"""Reading a mask that somebody has painted on, and noticing paint that is unclear."""

from typing import NamedTuple

import cv2
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.inputs.truth.masks import mask_in
from sled_dask.io.decoding import Raster

#: Paint below this share of the brightest is black.
FAINT = 0.1
_PATCH = np.ones((3, 3), np.uint8)


class Painting(NamedTuple):
    mask: np.ndarray
    is_plain: bool  #: whether the picture shows nothing but that mask


def read_painting(raster: Raster) -> Painting | None:
    """What is erased to transparent is skin. None if the picture could mean several things."""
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
    """The colours and the opacity. Some programs leave the alpha of a sound mask at 0."""
    bands = np.atleast_3d(pixels)
    opaque = np.ones(bands.shape[:2], np.uint8)
    if bands.shape[2] in (1, 3):
        return bands, opaque
    return bands[..., :-1], bands[..., -1] if bands[..., -1].any() else opaque


def _has_flat_paint(levels: np.ndarray, where: np.ndarray) -> bool:
    """A soft edge has no flat patch, and a stroke of grey has."""
    paint = where & (levels > FAINT * levels.max())
    is_flat = cv2.morphologyEx(levels.astype(np.float32), cv2.MORPH_GRADIENT, _PATCH) == 0
    return bool((paint & is_flat).any())
