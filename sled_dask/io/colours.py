"""Colour profiles and bit depths. Measuring needs them; segmentation does not."""

import functools
import io
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageCms

from sled_dask._util.errors import ImageError


class Colours(NamedTuple):
    profile: bytes | None = None  #: ICC
    bits: int = 16  #: the significant bits of 16-bit pixels


def in_8_bits(pixels: np.ndarray, colours: Colours) -> np.ndarray:
    """Scale uint16 to 8 bits by the declared depth, so that a dark image stays dark."""
    if pixels.dtype.kind != "u" or pixels.dtype.itemsize != 2:
        return pixels
    white = 2**colours.bits - 1
    if pixels.max() > white:  # Its values were scaled up to fill the 16 bits.
        white = 2**16 - 1
    return np.rint(pixels * np.float32(255 / white)).astype(np.uint8)


def in_srgb(rgb: np.ndarray, colours: Colours) -> np.ndarray:
    """Convert 8-bit RGB to sRGB. Pixels without a profile are taken to be sRGB already."""
    transform = _to_srgb(profile) if (profile := rgb_profile(colours)) else None
    return np.asarray(transform.apply(Image.fromarray(rgb))) if transform else rgb


def rgb_profile(colours: Colours) -> bytes | None:
    """Return the ICC profile if it is for RGB. A CMYK or grey one does not fit RGB pixels."""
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
