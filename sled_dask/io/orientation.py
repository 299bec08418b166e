"""Convert pixels between their stored and their displayed EXIF orientation."""

import numpy as np
from PIL import ExifTags, Image

#: For each tag: whether rows and columns swap, and then the step along each.
_TURNS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


def turns(tag: int | None) -> bool:
    return tag in _TURNS


def swaps_sides(tag: int | None) -> bool:
    return tag is not None and 5 <= tag <= 8


def as_displayed(pixels: np.ndarray, tag: int | None) -> np.ndarray:
    swap, down, across = _TURNS.get(tag or 1, (False, 1, 1))
    return np.ascontiguousarray((pixels.swapaxes(0, 1) if swap else pixels)[::down, ::across])


def as_stored(pixels: np.ndarray, tag: int | None) -> np.ndarray:
    """Undo `as_displayed`. The quarter turns undo each other; the rest undo themselves."""
    return as_displayed(pixels, {6: 8, 8: 6}.get(tag or 1, tag))


def exif_block(tag: int | None) -> bytes:
    """Encode EXIF data that holds this orientation alone. It is empty if that turns nothing."""
    if not turns(tag):
        return b""
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = tag
    return exif.tobytes().removeprefix(b"Exif\0\0")
