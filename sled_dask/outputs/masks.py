"""The mask files: 8-bit grey PNGs of 0 and 255, as an ISIC submission has them."""

import os
import zlib
from pathlib import Path

from sled_dask._util.files import write_atomically
from sled_dask.io.layout import MASK_ENDING, MASKS, STATE, mask_path
from sled_dask.io.location import Location


def write_mask(out: Path, image_id: str, png: bytes) -> None:
    """`masks/` never holds a temporary file."""
    write_atomically(mask_path(out, image_id), png, scratch=out / STATE)


def mask_location(out: Path, image_id: str) -> Location:
    # Without pathlib, which would take seconds for a large archive.
    return Location(f"{out}{os.sep}{MASKS}{os.sep}{image_id}{MASK_ENDING}")


def mask_checksum(out: Path, image_id: str) -> int | None:
    try:
        return zlib.crc32(mask_path(out, image_id).read_bytes())
    except OSError:
        return None
