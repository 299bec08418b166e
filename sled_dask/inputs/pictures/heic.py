"""HEIC, as phones write it."""

import re
from typing import IO, Any

import imagecodecs
import numpy as np

from sled_dask.inputs.pictures.colours import Colours
from sled_dask.inputs.pictures.limits import check_size

#: The codes of BT.709, whose primaries sRGB has, and of "unspecified".
_SRGB_PRIMARIES = (1, 2)


def is_heic(head: bytes) -> bool:
    """AVIF has the same container, and names itself among the first brands."""
    has_brand = re.match(rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)", head, re.DOTALL)
    return bool(has_brand) and b"avif" not in head[:32]


def read_heic(file: IO[bytes]) -> tuple[np.ndarray, Colours]:
    """The main picture, upright: a turn is part of this format, and no tag that may be ignored."""
    import pillow_heif

    picture = pillow_heif.open_heif(file)
    check_size(picture.size[0] * picture.size[1])
    profile = picture.info.get("icc_profile") or _profile_for(picture.info.get("nclx_profile"))
    return np.array(picture), Colours(profile)


def _profile_for(nclx: dict[str, Any] | None) -> bytes | None:
    """An ICC profile with the primaries that HEIF's own description names, such as Display P3.

    Its tone curve is sRGB's, by which viewers show every description that is not HDR.
    """
    if not nclx or nclx["color_primaries"] in _SRGB_PRIMARIES:
        return None
    white, *primaries = (
        (nclx[f"color_primary_{name}_x"], nclx[f"color_primary_{name}_y"], 1.0)
        for name in ("white", "red", "green", "blue")
    )
    if not white[1]:
        return None  # A code that libheif does not know.
    levels = np.linspace(0, 1, 256, dtype=np.float32)
    light = np.where(levels <= 0.04045, levels / 12.92, ((levels + 0.055) / 1.055) ** 2.4)
    profile = imagecodecs.cms_profile(
        "rgb", whitepoint=white, primaries=sum(primaries, ()), transferfunction=light
    )
    return profile[:24] + bytes(12) + profile[36:]  # Without its date, so that crops repeat.
