"""On a worker: the final mask and the photograph of an image."""

import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.exports.final import Item
from sled_dask.io.colours import Colours
from sled_dask.io.decoding import photo_in, read_raster
from sled_dask.io.orientation import as_displayed


def final_mask(item: Item) -> np.ndarray:
    image, status, outlines = item
    if status.is_decided and status.decision:
        return outlines.decided(image, status.decision)
    return outlines.automatic(image)


def displayed_mask(item: Item) -> np.ndarray:
    """As OpenCV and CVAT see its photograph, with the EXIF tag applied."""
    mask = final_mask(item)
    return mask if item.outlines.upright else as_displayed(mask, item.orientation)


def photograph(
    item: Item, mask: np.ndarray, at_least: tuple[int, int] | None = None
) -> tuple[np.ndarray, Colours]:
    raster = read_raster(item.image.photo, at_least)
    photo = photo_in(raster, item.outlines.upright)
    if photo.shape != mask.shape:
        raise ImageError(f"{item.image.source}: its size is no longer its mask's")
    return photo.pixels, raster.colours
