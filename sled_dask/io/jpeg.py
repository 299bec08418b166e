"""Take the metadata out of a JPEG, without encoding it again."""

import re

from sled_dask._util.errors import ImageError
from sled_dask.io.orientation import exif_block

SIGNATURE = b"\xff\xd8"
_END, _SCAN, _JFIF, _EXIF, _PROFILE, _ADOBE = 0xD9, 0xDA, 0xE0, 0xE1, 0xE2, 0xEE
#: Within a scan, FF is followed by 00 or by a restart's number.
_MARKER = re.compile(rb"\xff([\xc0-\xcf\xd9-\xfe])")


def stripped(content: bytes, orientation: int | None) -> bytes:
    """Keep the pixels and what decides their colours, and add the EXIF `orientation`.

    Whatever follows the picture goes too: phones put further pictures and films there.
    """
    pieces = []
    start = len(SIGNATURE)
    kind = 0
    while marker := _MARKER.search(content, start):
        if kind == _SCAN:
            pieces.append(content[start : marker.start()])
        if (kind := marker[1][0]) == _END:
            break
        start = marker.end() + int.from_bytes(content[marker.end() : marker.end() + 2])
        if data := _kept(kind, content[marker.end() + 2 : start]):
            pieces.append(_segment(kind, data))
    else:
        raise ImageError("the JPEG is cut short")
    if exif := exif_block(orientation):
        pieces.insert(pieces[0][1] == _JFIF, _segment(_EXIF, b"Exif\0\0" + exif))
    return b"".join([SIGNATURE, *pieces, bytes([0xFF, _END])])


def _kept(kind: int, data: bytes) -> bytes:
    """Return the part of a segment that is no metadata."""
    if kind == _JFIF and data.startswith(b"JFIF\0"):
        return data[:12] + bytes(2)  # without its thumbnail
    if kind == _ADOBE and data.startswith(b"Adobe"):
        return data[:12]  # It says how the colours are coded.
    is_profile = kind == _PROFILE and data.startswith(b"ICC_PROFILE\0")
    return data if kind < _JFIF or is_profile else b""


def _segment(kind: int, data: bytes) -> bytes:
    return bytes([0xFF, kind]) + (len(data) + 2).to_bytes(2) + data
