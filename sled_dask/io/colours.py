"""What a file declares about its colours. Outlining has no need of it, but measuring has."""

import functools
import io
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageCms

from sled_dask._util.errors import ImageError


class Colours(NamedTuple):
    profile: bytes | None = None  #: ICC
    bits: int = 16  #: of white, where the pixels are held in 16


def in_8_bits(pixels: np.ndarray, colours: Colours) -> np.ndarray:
    """By the declared depth, so that a dark picture stays dark. Other types stay too."""
    if pixels.dtype.kind != "u" or pixels.dtype.itemsize != 2:
        return pixels
    white = 2**colours.bits - 1
    if pixels.max() > white:  # Its values were scaled up to fill the 16 bits.
        white = 2**16 - 1
    return np.rint(pixels * np.float32(255 / white)).astype(np.uint8)


def in_srgb(rgb: np.ndarray, colours: Colours) -> np.ndarray:
    """Of 8-bit RGB. Without a profile, that is sRGB already."""
    transform = _to_srgb(profile) if (profile := rgb_profile(colours)) else None
    return np.asarray(transform.apply(Image.fromarray(rgb))) if transform else rgb


def rgb_profile(colours: Colours) -> bytes | None:
    """One for inks or greys no longer fits the pixels, once those are RGB."""
    return colours.profile if colours.profile and colours.profile[16:20] == b"RGB " else None


@functools.lru_cache(maxsize=8)
def _to_srgb(profile: bytes) -> Any:
    try:
        return ImageCms.buildTransform(
            io.BytesIO(profile),
            ImageCms.createProfile("sRGB"),
            "RGB",
            "RGB",
            ImageCms.Intent.RELATIVE_COLORIMETRIC,
        )
    except ImageCms.PyCMSError as error:
        raise ImageError(f"its colour profile is damaged ({error})") from error
