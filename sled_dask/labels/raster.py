"""Read masks that are pictures: truths, another tool's predictions, and our own.

The rules are listed in docs/truth.md.
"""

from collections.abc import Sequence
from contextlib import suppress

import cv2
import numpy as np

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import ImageError
from sled_dask._util.messages import some
from sled_dask.io.decoding import Raster
from sled_dask.io.image_kind import ImageKind, kind_of
from sled_dask.io.layout import MASK_ENDING
from sled_dask.io.location import Location
from sled_dask.labels.encoding import (
    FIRST_VOTES,
    FOREGROUND,
    HIGHEST_CLASS,
    MOST_CLASSES,
    MOST_VOTES,
    SOME_LEAD,
    BorderCoverage,
    Colour,
    MaskEncoding,
    MaskPixels,
    colour_distance,
    colour_text,
    distance_from,
    encoding_of,
    learn_encoding,
    main_colours,
    mask_pixels,
    mask_raster,
    matching_colour,
    plain_background,
    solid_values,
    vote_of,
    white_of,
    without_alpha,
)
from sled_dask.labels.label import Label
from sled_dask.labels.provenance import Returned
from sled_dask.masks import png
from sled_dask.masks.morphology import extent, rim

# Reading a mask by its set's encoding.


JOINED = "read with its classes joined"
DARK_LESION = "read as a dark lesion on a light ground"
ONE_PAGE = "read from one of its pages alone"
SUSPECT = "read like the rest of its set, though it looks inverted"
#: JPEG moves a flat area's level by up to this.
RIPPLE = 8
#: In a set of opaque masks, transparency on this share is what an editor left.
SLIVER = 0.02
_ADVICE = "say which are lesion with --truth-values"


def read_mask(location: Location) -> np.ndarray:
    """Read our own mask, or an edit of one. It is never inverted, and may be empty or full."""
    raster = mask_raster(location)
    try:
        return mask_in(raster)
    except ImageError as error:
        raise ImageError(f"{location}: {error}") from error


def mask_in(raster: Raster) -> np.ndarray:
    """Convert a decoded image as `read_mask` does. It may overwrite the pixels."""
    return _by_encoding(mask_pixels(raster), MaskEncoding()).mask


def read_truth(
    location: Location, values: Sequence[int] = (), encoding: MaskEncoding | None = None
) -> Label:
    """Read a truth mask by the lesion's `values`, or else by its set's `encoding`.

    With neither, the file is judged alone. Raises `ImageError` where the result is in doubt.
    """
    raster = mask_raster(location)
    try:
        truth = Label(_by_values(raster, values)) if values else _without_values(raster, encoding)
        if _is_uniform(truth.mask) and np.ptp(_stored(raster)):
            raise ImageError(f"it would be read as {'all' if truth.mask.flat[0] else 'no'} lesion")
    except ImageError as error:
        stored = _stored(mask_raster(location))  # A plain mask has taken its raster over.
        held = some([f"{value:g}" for value in np.unique(stored)], 8)
        raise ImageError(f"{location}: {error}. Its values are {held}; {_ADVICE}") from error
    return truth._replace(orientation=raster.orientation).noting(
        ONE_PAGE if raster.frames > 1 else ""
    )


def _is_uniform(mask: np.ndarray) -> bool:
    """Tell whether a mask is empty or full. The middle row usually settles it."""
    return all(part.all() or not part.any() for part in (mask[len(mask) // 2], mask))


def _without_values(raster: Raster, encoding: MaskEncoding | None) -> Label:
    picture = mask_pixels(raster, SLIVER if encoding and encoding.background else 0)
    if encoding is None:
        encoding = encoding_of([vote] if (vote := vote_of(picture)) else [])
    truth = _by_encoding(picture, encoding)
    if picture.is_opacity or rim(truth.mask).mean() <= 0.5:
        return truth
    coverage = BorderCoverage.of(truth.mask)
    if coverage.lead < SOME_LEAD:
        return truth
    if coverage.is_clearly_around:
        raise ImageError(
            f"this set's masks have {encoding}, but by that its lesion would lie all around the "
            "skin, so it seems inverted"
        )
    return truth.noting(SUSPECT)


def _by_encoding(picture: MaskPixels, encoding: MaskEncoding) -> Label:
    pixels = picture.pixels
    if picture.is_opacity:
        encoding = MaskEncoding()
    if encoding.is_plain and (mask := plain_mask(pixels)) is not None:
        return Label(mask)
    if (pixels == pixels[0, 0]).all():
        colour = tuple(np.atleast_1d(pixels[0, 0]).tolist())
        is_full = _is_lesion(colour, encoding)
        note = "read as all lesion" if is_full and not encoding.is_plain else ""
        return Label(np.full(pixels.shape[:2], is_full), note)
    in_colour = pixels.ndim == 3
    if in_colour and kind_of(pixels) is ImageKind.PHOTOGRAPH:
        raise ImageError("it looks like a photograph, not a mask")
    colours = main_colours(pixels)
    background = _background(picture, colours, encoding)
    is_dark = max(background) - max(colours[0]) <= max(colours[-1]) - max(background)
    if is_dark and not in_colour and encoding.is_plain:
        return above_background(pixels, in_colour)
    truth = above_background(distance_from(background, pixels), in_colour)
    return truth if is_dark else truth.noting(DARK_LESION)


def _is_lesion(colour: Colour, encoding: MaskEncoding) -> bool:
    """Tell whether a file that has only this colour is all lesion."""
    if encoding.background and colour_distance(colour, encoding.background) <= RIPPLE * (
        max(colour) > 4 * RIPPLE
    ):
        return False
    if colour in encoding.lesion or colour in ((1,), (255,), (65535,)):
        return True
    if not any(colour):
        return False
    raise ImageError("it could be read as no lesion or as all lesion")


def _background(picture: MaskPixels, colours: list[Colour], encoding: MaskEncoding) -> Colour:
    if encoding.background and (background := matching_colour(encoding.background, colours)):
        return background
    background = plain_background(colours)
    if background is None:
        vote = vote_of(picture)
        background = vote.background if vote else colours[0]
    if background in encoding.lesion:
        raise ImageError(
            f"this set's masks have {encoding} and {colour_text(background)} for lesion, "
            "but this one has no such skin"
        )
    return background


def _stored(raster: Raster) -> np.ndarray:
    """Return what `--truth-values` refers to: palette index, grey, or brightest channel."""
    if raster.indices is not None:
        return raster.indices
    return raster.pixels if raster.pixels.ndim == 2 else without_alpha(raster.pixels).max(axis=2)


def _by_values(raster: Raster, values: Sequence[int]) -> np.ndarray:
    """Select the pixels with `values`. On soft edges, the nearest flat area's value counts."""
    stored = _stored(raster)
    held = distinct(stored)
    if len(held) <= MOST_CLASSES or raster.indices is not None:
        return np.isin(stored, values)
    solid = np.array(solid_values(stored))
    named = np.abs(solid[:, None] - values).min(axis=1) <= RIPPLE
    if named.all():
        return np.isin(stored, values)
    areas = np.concatenate([values, solid[~named]])
    nearest = np.abs(held[:, None] - areas).argmin(axis=1)
    return np.isin(stored, held[nearest < len(values)])


# From one value a pixel, which is higher in the lesion, to a mask.

#: A soft edge between two colours has more colours than this.
FEW_COLOURS = 4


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


def above_background(levels: np.ndarray, in_colour: bool) -> Label:
    values = distinct(levels)
    if len(values) <= 2:
        return Label(levels > (values[0] if len(values) == 2 else 0))
    white = white_of(values[-1])
    solid = solid_values(levels)
    classes = [value for value in solid if value > values[0]]
    if not classes or len(values) > MOST_CLASSES:
        return Label(levels > _soft_edge(solid, values[-1], white, in_colour))
    are_numbers = white > 1 and classes[0] < HIGHEST_CLASS
    if are_numbers or (in_colour and len(values) <= FEW_COLOURS):
        # There are no soft edges here, so a thin class is a class too.
        classes = [*(value for value in values[1:] if value < classes[0]), *classes]
    return _classes(levels, float(values[0]), classes, white, in_colour)


def _soft_edge(solid: list[float], highest: float, white: int, in_colour: bool) -> float:
    """Choose a threshold halfway between the solid areas, or the official one if it is near."""
    official = FOREGROUND / 255 * white
    bright = [value for value in solid if value - solid[0] > (highest - solid[0]) / 3]
    if not bright:
        return highest / 2 if in_colour else official
    background = solid[0]
    lesion = bright[0] if in_colour else bright[-1]
    halfway = (background + lesion) / 2
    is_near = abs(official - halfway) <= (lesion - background) / 6
    return official if is_near and not in_colour else halfway


def _classes(
    levels: np.ndarray, background: float, solid: list[float], white: int, in_colour: bool
) -> Label:
    """Join the classes. A thin one far above them, or white beside class numbers, is void."""
    if not in_colour and solid[-1] > FOREGROUND / 255 * white >= solid[0] and white > 1:
        is_void = solid[-1] == white and solid[-2] < HIGHEST_CLASS and (rim(levels) == white).any()
        if not is_void:
            raise ImageError("it has flat areas both darker and lighter than mid-grey")
        solid = solid[:-1]
    lowest = FOREGROUND / 255 * white if solid[0] == white else (background + solid[0]) / 2
    void = levels > max(1.5 * solid[-1] + 1, HIGHEST_CLASS)
    notes = [JOINED] if len(solid) > 1 else []
    notes += ["read with its void as skin"] if void.any() else []
    return Label((levels > lowest) & ~void, ", ".join(notes))


# Another tool's masks. They are read as the official scorer would, unless all show otherwise.


def read_prediction(location: Location, encoding: MaskEncoding | None) -> Label:
    if encoding:
        return read_truth(location, encoding=encoding)._replace(note="")
    raster = mask_raster(location)
    return Label(_thresholded(mask_pixels(raster).pixels), orientation=raster.orientation)


def _thresholded(pixels: np.ndarray) -> np.ndarray:
    """Threshold at half of white; or at 0, where there is only one other whole number."""
    levels = pixels.max(axis=2) if pixels.ndim == 3 else pixels
    values = distinct(levels)
    if len(values) <= 2 and values[0] == 0 and float(values[-1]).is_integer():
        return levels > 0
    return levels > FOREGROUND / 255 * white_of(values[-1])


def unanimous_encoding(masks: Sequence[Location]) -> MaskEncoding | None:
    """Find the encoding if the whole set is of class numbers or colours, or is inverted."""
    encoding = learn_encoding(masks)
    verdicts = []
    for mask in sample_evenly(masks, MOST_VOTES):
        with suppress(ImageError):  # Its row will name the cause.
            pixels = mask_pixels(mask_raster(mask)).pixels
            if (pixels == pixels[0, 0]).all():
                continue
            if not _allows(pixels, encoding):
                return None
            helped = read_prediction(mask, encoding).mask
            verdicts.append(_is_misread(_thresholded(pixels), helped))
    enough = 1 if encoding.is_plain else FIRST_VOTES
    return encoding if sum(verdicts) >= enough else None


def _allows(pixels: np.ndarray, encoding: MaskEncoding) -> bool:
    """Tell whether a mask fits `encoding`. Soft or bright greys on black are probabilities."""
    # A low probability means "no lesion", so it must not be read as a class number.
    if not encoding.is_plain:
        vote = vote_of(MaskPixels(pixels))
        return bool(vote and encoding.background and vote.agrees(encoding.background))
    if pixels.ndim == 3:
        return True
    values = distinct(pixels)
    is_plain = values[-1] > FOREGROUND and values[0] == 0
    return pixels.dtype.kind != "f" and len(values) <= MOST_CLASSES and not is_plain


def _is_misread(plain: np.ndarray, helped: np.ndarray) -> bool:
    return bool(2 * (plain & helped).sum() <= (plain | helped).sum())


# Our exported masks. A folder of them holds nothing else, so their provenance is in their texts.


def returned(location: Location) -> Returned:
    content = location.read() if location.name.endswith(MASK_ENDING) else None
    data = content.getvalue() if content else b""
    if not png.has_our_mark(data):
        return Returned()
    texts = png.texts_in(data)
    # An editor keeps the texts even if the mask is saved for another photograph.
    is_unedited = png.is_sealed(data, location.name)
    photographs = texts.get("Photograph", "").split() if is_unedited else ()
    return Returned(texts.get("Origin", ""), tuple(photographs), is_unedited)
