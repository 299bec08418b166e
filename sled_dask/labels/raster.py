"""Read masks that are pictures: truths, another tool's predictions, and our own."""

from collections.abc import Sequence
from contextlib import suppress

import cv2
import numpy as np

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import ImageError
from sled_dask._util.messages import some
from sled_dask.io.decoding import Raster
from sled_dask.io.image_kind import is_photograph
from sled_dask.io.location import Location
from sled_dask.labels.encoding import (
    BLACK,
    LEAD,
    MOST_EXACT,
    RIPPLE,
    SAMPLED,
    MaskEncoding,
    Palette,
    colour_text,
    distance,
    distances_from,
    lead_of,
    learn_encoding,
    mask_pixels,
    mask_raster,
    solid_values,
    without_alpha,
)
from sled_dask.labels.label import Label
from sled_dask.labels.provenance import Returned
from sled_dask.masks import png
from sled_dask.masks.morphology import extent, rim

#: The official scorer's lesion begins above this share of white.
HALFWAY = 128 / 255
#: Class numbers are below this.
HIGHEST_CLASS = 32
#: A "lesion" that covers this share of the frame, and less of the picture, is the skin.
AROUND = 0.9
ONE_PAGE = "read from one of its pages alone"


def read_mask(location: Location) -> np.ndarray:
    """Read our own mask, or an edit of one. It is never inverted, and may be empty or full."""
    raster = mask_raster(location)
    try:
        return mask_in(raster)
    except ImageError as error:
        raise ImageError(f"{location}: {error}") from error


def mask_in(raster: Raster) -> np.ndarray:
    """Convert a decoded image as `read_mask` does. It may overwrite the pixels."""
    pixels = mask_pixels(raster)
    if (mask := plain_mask(pixels)) is not None:
        return mask
    if pixels.ndim == 3 and is_photograph(pixels):
        raise ImageError("it looks like a photograph, not a mask")
    levels = distances_from(BLACK, pixels)
    has_two_tones = pixels.ndim == 3 or len(solid_values(levels)) == 2
    return levels > HALFWAY * (levels.max() if has_two_tones else _white_of(levels.max()))


def read_truth(
    location: Location, values: Sequence[int] = (), encoding: MaskEncoding | None = None
) -> Label:
    """Read a truth mask by the lesion's `values`, or else by its set's `encoding`.

    With neither, the file is a set of its own. Raises `ImageError` where the result is in doubt.
    """
    raster = mask_raster(location)
    try:
        mask = _by_values(raster, values) if values else _by_encoding(raster, encoding, location)
        if _is_uniform(mask) and np.ptp(_stored(raster)):
            raise ImageError(f"it would be read as {'all' if mask.flat[0] else 'no'} lesion")
    except ImageError as error:
        stored = _stored(mask_raster(location))  # A plain mask has taken its raster over.
        held = some([f"{value:g}" for value in np.unique(stored)], 8)
        advice = "say which are lesion with --truth-values"
        raise ImageError(f"{location}: {error}. Its values are {held}; {advice}") from error
    return Label(mask, ONE_PAGE * (raster.frames > 1), orientation=raster.orientation)


def _is_uniform(mask: np.ndarray) -> bool:
    """Tell whether a mask is empty or full. The middle row usually settles it."""
    return all(part.all() or not part.any() for part in (mask[len(mask) // 2], mask))


def _by_encoding(raster: Raster, encoding: MaskEncoding | None, location: Location) -> np.ndarray:
    pixels = mask_pixels(raster)
    encoding = encoding or learn_encoding([location])
    mask = plain_mask(pixels) if encoding.skin == BLACK else None
    mask = _by_colours(pixels, encoding) if mask is None else mask
    if rim(mask).mean() >= AROUND and lead_of(mask) > LEAD:
        raise ImageError(
            f"this set's masks have {colour_text(encoding.skin)} for skin, but by that its lesion "
            "would lie all around the skin, so it seems inverted"
        )
    return mask


def _by_colours(pixels: np.ndarray, encoding: MaskEncoding) -> np.ndarray:
    """Cut halfway between the skin's colour and the lesion's."""
    if pixels.ndim == 3 and is_photograph(pixels):
        raise ImageError("it looks like a photograph, not a mask")
    skin, *others = Palette.of(pixels).added_to([encoding.skin, *encoding.lesion])
    distances = distances_from(skin, pixels)
    if len(others) > 1:
        if not encoding.joins_classes:
            raise ImageError("it has other values than the rest of its set")
        steps = [distance(skin, colour) for colour in others]
        is_void = (distances == 255) & (min(steps) < HIGHEST_CLASS)
        return (distances > HALFWAY * min(steps)) & ~is_void
    if others:
        return distances > HALFWAY * distance(skin, others[0])
    highest = float(distances.max())  # It has only soft shades, as a map of probabilities has.
    return distances > HALFWAY * (highest if pixels.ndim == 3 else _white_of(highest))


def _white_of(highest: float) -> int:
    return 1 if highest <= 1 else 255 if highest < 256 else 65535


def _stored(raster: Raster) -> np.ndarray:
    """Return what `--truth-values` refers to: palette index, grey, or brightest channel."""
    if raster.indices is not None:
        return raster.indices
    return raster.pixels if raster.pixels.ndim == 2 else without_alpha(raster.pixels).max(axis=2)


def _by_values(raster: Raster, values: Sequence[int]) -> np.ndarray:
    """Select the pixels with `values`. On soft edges, the nearest flat area's value counts."""
    stored = _stored(raster)
    held = distinct(stored)
    if len(held) <= MOST_EXACT or raster.indices is not None:
        return np.isin(stored, values)
    solid = np.array(solid_values(stored))
    named = np.abs(solid[:, None] - values).min(axis=1) <= RIPPLE
    if named.all():
        return np.isin(stored, values)
    areas = np.concatenate([values, solid[~named]])
    nearest = np.abs(held[:, None] - areas).argmin(axis=1)
    return np.isin(stored, held[nearest < len(values)])


def plain_mask(levels: np.ndarray) -> np.ndarray | None:
    """Convert `levels` to a mask in place if it has only 0 and 255; else return None."""
    if levels.dtype != np.uint8 or levels.ndim != 2:
        return None
    box = extent(levels)
    signed = levels[box].view(np.int8)  # As signed bytes, 255 and 0 are neighbours.
    if signed.min(initial=0) < -1 or signed.max(initial=0) > 0:
        return None
    mask = levels if levels.flags.writeable else levels.copy()  # A large one is not copied.
    mask[box] >>= 7
    return mask.view(bool)


def distinct(levels: np.ndarray) -> np.ndarray:
    if levels.dtype != np.uint8:
        return np.unique(levels)
    return np.flatnonzero(cv2.calcHist([levels], [0], None, [256], [0, 256]))


# Another tool's masks. They are read as the official scorer would, unless they are plainly not so.


def read_prediction(location: Location) -> Label:
    """Threshold at half of white; or at 0, where there is only one other whole number."""
    raster = mask_raster(location)
    pixels = mask_pixels(raster)
    levels = pixels.max(axis=2) if pixels.ndim == 3 else pixels
    values = distinct(levels)
    is_binary = len(values) <= 2 and values[0] == 0 and float(values[-1]).is_integer()
    least = 0 if is_binary else HALFWAY * _white_of(values[-1])
    return Label(levels > least, orientation=raster.orientation)


def are_encoded(masks: Sequence[Location]) -> bool:
    """Tell whether predictions hold class numbers or colours, or are all inverted."""
    verdicts = []
    for mask in sample_evenly(masks, SAMPLED):
        with suppress(ImageError):  # Its row will name the cause.
            pixels = mask_pixels(mask_raster(mask))
            colours, is_exact = Palette.of(pixels)
            if not is_exact:
                return False  # A low probability means "no lesion", and is no class number.
            if len(colours) > 1:
                is_in_classes = pixels.ndim == 3 or 1 < pixels.max() < HIGHEST_CLASS
                verdicts.append(is_in_classes or lead_of(pixels == pixels.max()) > LEAD)
    return len(verdicts) > 1 and all(verdicts)


# Our exported masks. A folder of them holds nothing else, so their provenance is in their texts.


def returned(location: Location) -> Returned:
    content = location.read() if location.name.endswith(".png") else None
    data = content.getvalue() if content else b""
    if not png.has_our_mark(data):
        return Returned()
    texts = png.texts_in(data)
    # An editor keeps the texts even if the mask is saved for another photograph.
    is_unedited = png.is_sealed(data, location.name)
    photographs = texts.get("Photograph", "").split() if is_unedited else ()
    return Returned(texts.get("Origin", ""), tuple(photographs), is_unedited)
