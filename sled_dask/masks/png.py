"""PNG encoding and decoding without Pillow, for masks, crops and 16-bit pictures.

Masks are ordinary 8-bit grey PNGs, written and read several times faster than libpng does. Its
time goes to zlib, which copies a long run byte by byte, and to filters that masks do not need.
"""

import hashlib
import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import cast

import cv2
import imagecodecs
import numpy as np

from sled_dask.masks.kernels import kernel
from sled_dask.masks.spans import Spans

MOST_PIXELS = 120_000_000
SIGNATURE = b"\x89PNG\r\n\x1a\n"
#: 8 bits of grey, with the one compression and filter method that there is, not interlaced.
GREY = bytes([8, 0, 0, 0, 0])
RGB = bytes([8, 2, 0, 0, 0])
#: The signature and the first chunk.
HEADER_BYTES = 33
_SOFTWARE = b"tEXtSoftware\0sled-dask"
_SEAL = "sled-dask SHA-256"
NONE, SUB, UP, AVERAGE, PAETH = range(5)


def encode_mask(mask: np.ndarray) -> bytes:
    return encode_spans(Spans.of(mask))


def encode_spans(spans: Spans) -> bytes:
    """Encode a mask as an 8-bit grey PNG of 0 and 255."""
    height, width = spans.shape
    rows = spans.levels(255, margin=1)  # Each begins with its filter, which is NONE.
    chunks = (
        b"IHDR" + struct.pack(">II", width, height) + GREY,
        b"IDAT" + imagecodecs.zlibng_encode(cast(bytes, rows), level=2),
        b"IEND",
    )
    return SIGNATURE + b"".join(map(_framed, chunks))


def encode_rgb(rgb: np.ndarray, profile: bytes | None = None) -> bytes:
    """Encode RGB as a PNG, in a third of OpenCV's time and no larger."""
    height, width, _ = rgb.shape
    lines = rgb.reshape(height, 3 * width)
    rows = np.empty((height, 1 + 3 * width), np.uint8)
    rows[:, 0] = UP
    rows[0, 1:] = lines[0]
    np.subtract(lines[1:], lines[:-1], out=rows[1:, 1:])
    chunks = (
        b"IHDR" + struct.pack(">II", width, height) + RGB,
        *([b"iCCPprofile\0\0" + zlib.compress(profile)] if profile else []),
        b"IDAT" + imagecodecs.deflate_encode(cast(bytes, rows), level=1),
        b"IEND",
    )
    return SIGNATURE + b"".join(map(_framed, chunks))


def with_texts(content: bytes, texts: Mapping[str, str]) -> bytes:
    """Add text chunks, which any reader of PNGs shows, before the pixels."""
    chunks = (
        f"tEXt{key}\0{text}".encode("ascii", "backslashreplace") for key, text in texts.items()
    )
    return content[:HEADER_BYTES] + b"".join(map(_framed, chunks)) + content[HEADER_BYTES:]


def texts_in(content: bytes) -> dict[str, str]:
    chunks = (chunk[4:] for chunk in _sound_chunks(content) if chunk.startswith(b"tEXt"))
    return dict(chunk.decode("latin-1").partition("\0")[::2] for chunk in chunks)


def with_exif(content: bytes, exif: bytes) -> bytes:
    chunk = _framed(b"eXIf" + exif) if exif else b""
    return content[:HEADER_BYTES] + chunk + content[HEADER_BYTES:]


def without_metadata(content: bytes) -> bytes:
    chunks = (chunk for chunk in _sound_chunks(content) if chunk[:4] not in (b"tEXt", b"eXIf"))
    return SIGNATURE + b"".join(map(_framed, chunks))


def sealed(content: bytes, name: str) -> bytes:
    """Add a digest of a PNG and of its file's name, which any edit or renaming breaks."""
    return with_texts(content, {_SEAL: hashlib.sha256(os.fsencode(name) + content).hexdigest()})


def is_sealed(content: bytes, name: str) -> bool:
    seal = f"tEXt{_SEAL}\0{texts_in(content).get(_SEAL)}".encode("latin-1")
    return sealed(content.replace(_framed(seal), b""), name) == content


def has_our_mark(content: bytes) -> bool:
    """Tell whether a PNG names sled-dask. Some editors keep the name, so it is no proof."""
    return any(chunk.startswith(_SOFTWARE) for chunk in _sound_chunks(content))


def _framed(chunk: bytes) -> bytes:
    return (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)


def decode_grey(content: bytes) -> np.ndarray | None:
    """Decode an 8-bit grey PNG; None for other or damaged files, which need a full decoder."""
    rows = _filtered_rows(content)
    if rows is None or rows[:, 0].max() > PAETH:
        return None
    # Our own masks have no filter, so a process that reads only those need not start numba.
    return (unfilter(rows) if rows[:, 0].any() else rows)[:, 1:]


def _filtered_rows(content: bytes) -> np.ndarray | None:
    """Inflate an 8-bit grey PNG. Each row begins with the number of its filter."""
    if not content.startswith(SIGNATURE) or content[24:29] != GREY:
        return None
    width, height = struct.unpack(">II", content[16:24])
    chunks = list(_sound_chunks(content))
    kinds = {chunk[:4] for chunk in chunks}
    if not 0 < width * height <= MOST_PIXELS or b"IEND" not in kinds or kinds & {b"tRNS", b"eXIf"}:
        return None
    rows = np.empty(height * (1 + width), np.uint8)
    try:
        packed = b"".join(chunk[4:] for chunk in chunks if chunk.startswith(b"IDAT"))
        if len(imagecodecs.deflate_decode(packed, out=rows.data)) != len(rows):
            return None
    except imagecodecs.DeflateError:
        return None
    return rows.reshape(height, 1 + width)


def _sound_chunks(content: bytes) -> Iterator[bytes]:
    """Yield each chunk's type and data, up to the first whose checksum fails."""
    start = len(SIGNATURE) + 4
    while start < len(content):
        stop = start + 4 + int.from_bytes(content[start - 4 : start])
        if content[stop : stop + 4] != zlib.crc32(content[start:stop]).to_bytes(4):
            return
        yield content[start:stop]
        start = stop + 8


def is_16_bit(head: bytes) -> bool:
    return head.startswith(SIGNATURE) and head[24:25] == b"\x10"


def is_grey(head: bytes) -> bool:
    return head[25] == 0


def significant_bits(content: bytes) -> int:
    """Read how many bits of a 16-bit PNG are significant; 16 if it does not say."""
    stated = (chunk[4] for chunk in _sound_chunks(content) if chunk.startswith(b"sBIT"))
    return next(stated, 16)


def decode_16_bit_colour(content: bytes) -> np.ndarray:
    pixels = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise ValueError("its pixels cannot be decoded")
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB if pixels.shape[2] == 3 else cv2.COLOR_BGRA2RGBA)


@kernel
def unfilter(rows: np.ndarray) -> np.ndarray:
    """Undo the PNG filters in place. Each row begins with the number of its filter."""
    above = np.zeros(rows.shape[1] - 1, np.uint8)
    for y in range(len(rows)):
        kind = rows[y, 0]
        row = rows[y, 1:]
        if kind == UP:  # Nearly all of a mask's rows are this or NONE, and this loop vectorises.
            for x in range(len(row)):
                row[x] += above[x]
        elif kind != NONE:
            left = 0
            corner = 0
            for x in range(len(row)):
                up = above[x] + 0  # as a signed word
                if kind == SUB:
                    guess = left
                elif kind == AVERAGE:
                    guess = (left + up) // 2
                else:
                    guess = _paeth(left, up, corner)
                left = (row[x] + guess) & 255
                corner = up
                row[x] = left
        above = row
    return rows


@kernel
def _paeth(left: int, up: int, corner: int) -> int:
    """Pick Paeth's predictor: the neighbour nearest to the plane through all three."""
    from_left = abs(up - corner)
    from_up = abs(left - corner)
    from_corner = abs(left + up - 2 * corner)
    if from_left <= min(from_up, from_corner):
        return left
    return up if from_up <= from_corner else corner
