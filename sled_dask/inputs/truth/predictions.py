"""Another tool's masks. They are read as the official scorer would, unless all show otherwise."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import ImageError
from sled_dask.inputs.truth.convention import (
    FIRST_VOTES,
    MOST_VOTES,
    Convention,
    learn_convention,
    vote_of,
)
from sled_dask.inputs.truth.levels import FOREGROUND, distinct, white_of
from sled_dask.inputs.truth.masks import read_truth
from sled_dask.inputs.truth.shades import MOST_CLASSES, Drawing, drawing_of, mask_raster
from sled_dask.io.location import Location


def read_prediction(location: Location, convention: Convention | None) -> np.ndarray:
    if convention:
        return read_truth(location, convention=convention).mask
    return _plainly(drawing_of(mask_raster(location)).pixels)


def _plainly(pixels: np.ndarray) -> np.ndarray:
    """Above half of white; or not 0, where there is only one other whole number."""
    levels = pixels.max(axis=2) if pixels.ndim == 3 else pixels
    values = distinct(levels)
    if len(values) <= 2 and values[0] == 0 and float(values[-1]).is_integer():
        return levels > 0
    return levels > FOREGROUND / 255 * white_of(values[-1])


def shown_convention(masks: Sequence[Location]) -> Convention | None:
    """If the whole set is of class numbers or colours, or inverted."""
    convention = learn_convention(masks)
    verdicts = []
    for mask in sample_evenly(masks, MOST_VOTES):
        with suppress(ImageError):  # Its row will name the cause.
            pixels = drawing_of(mask_raster(mask)).pixels
            if (pixels == pixels[0, 0]).all():
                continue
            if not _allows(pixels, convention):
                return None
            verdicts.append(_is_misread(_plainly(pixels), read_prediction(mask, convention)))
    enough = 1 if convention.is_plain else FIRST_VOTES
    return convention if sum(verdicts) >= enough else None


def _allows(pixels: np.ndarray, convention: Convention) -> bool:
    """Soft or bright greys on black are probabilities, and low ones mean "no"."""
    if not convention.is_plain:
        vote = vote_of(Drawing(pixels))
        return bool(vote and convention.ground and vote.agrees(convention.ground))
    if pixels.ndim == 3:
        return True
    values = distinct(pixels)
    is_plain = values[-1] > FOREGROUND and values[0] == 0
    return pixels.dtype.kind != "f" and len(values) <= MOST_CLASSES and not is_plain


def _is_misread(plain: np.ndarray, helped: np.ndarray) -> bool:
    return bool(2 * (plain & helped).sum() <= (plain | helped).sum())
