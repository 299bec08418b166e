"""Reading a mask by its set's convention. The rules are listed in docs/truth.md."""

from collections.abc import Sequence

import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask._util.messages import some
from sled_dask.inputs.truth.convention import (
    SOME_LEAD,
    Convention,
    Lie,
    convention_of,
    plain_ground,
    vote_of,
)
from sled_dask.inputs.truth.levels import Truth, above_background, distinct, plain_mask
from sled_dask.inputs.truth.shades import (
    MOST_CLASSES,
    Drawing,
    Shade,
    among,
    colours_of,
    described,
    distance_from,
    drawing_of,
    gap,
    mask_raster,
    shades_of,
    solid_values,
)
from sled_dask.io.decoding import Raster
from sled_dask.io.image_kind import ImageKind, kind_of
from sled_dask.io.location import Location
from sled_dask.masks.morphology import rim

DARK_LESION = "read as a dark lesion on a light ground"
SUSPECT = "read like the rest of its set, though it looks inverted"
#: JPEG moves a flat area's level by up to this.
RIPPLE = 8
#: In a set of opaque masks, transparency on this share is what an editor left.
SLIVER = 0.02
_SETTLE = "say which are lesion with --truth-values"


def read_mask(location: Location) -> np.ndarray:
    """One of ours, or a person's edit of one. It is never inverted, and may be empty or full."""
    raster = mask_raster(location)
    try:
        return mask_in(raster)
    except ImageError as error:
        raise ImageError(f"{location}: {error}") from error


def mask_in(raster: Raster) -> np.ndarray:
    """As `read_mask`, of a picture that is decoded already. It may take the pixels over."""
    return _by_convention(drawing_of(raster), Convention()).mask


def read_truth(
    location: Location, values: Sequence[int] = (), convention: Convention | None = None
) -> Truth:
    """`values`, if any, are the lesion's. Without a convention, the file is a set of its own.

    Raises `ImageError` where the reading is in doubt.
    """
    raster = mask_raster(location)
    try:
        truth = Truth(_by_values(raster, values)) if values else _unaided(raster, convention)
        if _is_uniform(truth.mask) and np.ptp(_stored(raster)):
            raise ImageError(f"it would be read as {'all' if truth.mask.flat[0] else 'no'} lesion")
    except ImageError as error:
        stored = _stored(mask_raster(location))  # A plain mask has taken its raster over.
        held = some([f"{value:g}" for value in np.unique(stored)], 8)
        raise ImageError(f"{location}: {error}. Its values are {held}; {_SETTLE}") from error
    return truth


def _is_uniform(mask: np.ndarray) -> bool:
    """The middle row usually tells."""
    return all(part.all() or not part.any() for part in (mask[len(mask) // 2], mask))


def _unaided(raster: Raster, convention: Convention | None) -> Truth:
    drawing = drawing_of(raster, SLIVER if convention and convention.ground else 0)
    if convention is None:
        convention = convention_of([vote] if (vote := vote_of(drawing)) else [])
    truth = _by_convention(drawing, convention)
    if drawing.is_opacity or rim(truth.mask).mean() <= 0.5:
        return truth
    lie = Lie.of(truth.mask)
    if lie.lead < SOME_LEAD:
        return truth
    if lie.is_clearly_around:
        raise ImageError(
            f"this set's masks have {convention}, but by that its lesion would lie all around the "
            "skin, so it seems inverted"
        )
    return truth.noting(SUSPECT)


def _by_convention(drawing: Drawing, convention: Convention) -> Truth:
    pixels = drawing.pixels
    if drawing.is_opacity:
        convention = Convention()
    if convention.is_plain and (mask := plain_mask(pixels)) is not None:
        return Truth(mask)
    if (pixels == pixels[0, 0]).all():
        shade = tuple(np.atleast_1d(pixels[0, 0]).tolist())
        is_full = _is_lesion(shade, convention)
        note = "read as all lesion" if is_full and not convention.is_plain else ""
        return Truth(np.full(pixels.shape[:2], is_full), note)
    in_colour = pixels.ndim == 3
    if in_colour and kind_of(pixels) is ImageKind.PHOTOGRAPH:
        raise ImageError("it looks like a photograph, not a mask")
    shades = shades_of(pixels)
    ground = _ground(drawing, shades, convention)
    is_dark = max(ground) - max(shades[0]) <= max(shades[-1]) - max(ground)
    if is_dark and not in_colour and convention.is_plain:
        return above_background(pixels, in_colour)
    truth = above_background(distance_from(ground, pixels), in_colour)
    return truth if is_dark else truth.noting(DARK_LESION)


def _is_lesion(shade: Shade, convention: Convention) -> bool:
    """Of a file that has this shade alone."""
    if convention.ground and gap(shade, convention.ground) <= RIPPLE * (max(shade) > 4 * RIPPLE):
        return False
    if shade in convention.lesion or shade in ((1,), (255,), (65535,)):
        return True
    if not any(shade):
        return False
    raise ImageError("it could be read as no lesion or as all lesion")


def _ground(drawing: Drawing, shades: list[Shade], convention: Convention) -> Shade:
    if convention.ground and (ground := among(convention.ground, shades)):
        return ground
    ground = plain_ground(shades)
    if ground is None:
        vote = vote_of(drawing)
        ground = vote.ground if vote else shades[0]
    if ground in convention.lesion:
        raise ImageError(
            f"this set's masks have {convention} and {described(ground)} for lesion, but this one "
            "has no such skin"
        )
    return ground


def _stored(raster: Raster) -> np.ndarray:
    """What `--truth-values` refers to: the palette index, the grey, or the brightest channel."""
    if raster.indices is not None:
        return raster.indices
    return raster.pixels if raster.pixels.ndim == 2 else colours_of(raster.pixels).max(axis=2)


def _by_values(raster: Raster, values: Sequence[int]) -> np.ndarray:
    """Where edges are soft, a pixel goes with the flat area whose value is nearest."""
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
