"""The mask files: 8-bit grey PNGs of 0 and 255, as an ISIC submission has them."""

import zlib
from pathlib import Path

import cv2
import numpy as np

from sled_dask.atomic import write_atomically
from sled_dask.inputs.location import Location
from sled_dask.outputs.layout import STATE, mask_path


def encode_mask(mask: np.ndarray) -> bytes:
    # Run-length coding, OpenCV's default, suits masks. A filter only slows writing and reading.
    unfiltered = (cv2.IMWRITE_PNG_FILTER, cv2.IMWRITE_PNG_FILTER_NONE)
    return cv2.imencode(".png", mask.view(np.uint8) * np.uint8(255), unfiltered)[1].tobytes()


def write_mask(out: Path, image_id: str, mask: np.ndarray) -> int:
    """Write a mask and return its checksum. `masks/` never holds a temporary file."""
    png = encode_mask(mask)
    write_atomically(mask_path(out, image_id), png, scratch=out / STATE)
    return zlib.crc32(png)


def mask_location(out: Path, image_id: str) -> Location:
    return Location(str(mask_path(out, image_id)))


def mask_checksum(out: Path, image_id: str) -> int | None:
    try:
        return zlib.crc32(mask_path(out, image_id).read_bytes())
    except OSError:
        return None
