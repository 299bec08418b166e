"""From one value a pixel, which is higher in the lesion, to a mask."""

from typing import NamedTuple

import cv2
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.inputs.truth.shades import MOST_CLASSES, solid_values
from sled_dask.masks.morphology import extent, rim

#: The official scorer's foreground is above this level, of 255.
FOREGROUND = 128
#: Class numbers are below this, so 255 beside them is "void".
HIGHEST_CLASS = 32
#: A soft edge between two colours has more shades than this.
FEW_COLOURS = 4
JOINED = "read with its classes joined"


class Truth(NamedTuple):
    mask: np.ndarray
    reading: str = ""  #: what was assumed, if the file is not a plain mask

    def noting(self, note: str) -> "Truth":
        return Truth(self.mask, "; ".join(filter(None, (self.reading, note))))


def plain_mask(levels: np.ndarray) -> np.ndarray | None:
    """If it has only 0 and 255, which as signed bytes are neighbours. It takes over `levels`."""
    if levels.dtype != np.uint8 or levels.ndim != 2:
        return None
    box = extent(levels)
    signed = levels[box].view(np.int8)
    if signed.min(initial=0) < -1 or signed.max(initial=0) > 0:
        return None
    mask = levels if levels.flags.writeable else levels.copy()  # A large one is not copied.
    mask[box] >>= 7
    return mask.view(bool)


def white_of(highest: float) -> int:
    if highest <= 1:
        return 1
    return 255 if highest < 256 else 65535


def distinct(levels: np.ndarray) -> np.ndarray:
    if levels.dtype != np.uint8:
        return np.unique(levels)
    return np.flatnonzero(cv2.calcHist([levels], [0], None, [256], [0, 256]))


def above_background(levels: np.ndarray, in_colour: bool) -> Truth:
    values = distinct(levels)
    if len(values) <= 2:
        return Truth(levels > (values[0] if len(values) == 2 else 0))
    white = white_of(values[-1])
    solid = solid_values(levels)
    classes = [value for value in solid if value > values[0]]
    if not classes or len(values) > MOST_CLASSES:
        return Truth(levels > _soft_edge(solid, values[-1], white, in_colour))
    are_numbers = white > 1 and classes[0] < HIGHEST_CLASS
    if are_numbers or (in_colour and len(values) <= FEW_COLOURS):
        # There are no soft edges here, so a thin class is a class too.
        classes = [*(value for value in values[1:] if value < classes[0]), *classes]
    return _classes(levels, float(values[0]), classes, white, in_colour)


def _soft_edge(solid: list[float], highest: float, white: int, in_colour: bool) -> float:
    """It lies halfway between the solid areas. Where the official cut is near that, it holds."""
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
    levels: np.ndarray, ground: float, solid: list[float], white: int, in_colour: bool
) -> Truth:
    """Every class is lesion. A thin one far above them, or white beside class numbers, is void."""
    if not in_colour and solid[-1] > FOREGROUND / 255 * white >= solid[0] and white > 1:
        is_void = solid[-1] == white and solid[-2] < HIGHEST_CLASS and (rim(levels) == white).any()
        if not is_void:
            raise ImageError("it has flat areas both darker and lighter than mid-grey")
        solid = solid[:-1]
    lowest = FOREGROUND / 255 * white if solid[0] == white else (ground + solid[0]) / 2
    void = levels > max(1.5 * solid[-1] + 1, HIGHEST_CLASS)
    notes = [JOINED] if len(solid) > 1 else []
    notes += ["read with its void as skin"] if void.any() else []
    return Truth((levels > lowest) & ~void, ", ".join(notes))
