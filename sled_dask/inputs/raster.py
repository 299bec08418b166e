"""Strict decoding of any picture file, by its content, in its stored pixel order."""

import warnings
from typing import IO, NamedTuple

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from sled_dask.errors import ImageError
from sled_dask.inputs import deep
from sled_dask.inputs.formats import why_unread
from sled_dask.inputs.location import Location
from sled_dask.inputs.orientation import as_stored

FORMATS = ("JPEG", "PNG", "BMP", "TIFF", "WEBP")
MOST_PIXELS, AT_ONCE = 120_000_000, 2_000_000
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class Raster(NamedTuple):
    pixels: np.ndarray  #: grey or RGB, with or without alpha, of the file's own type
    shape: tuple[int, int]  #: the picture's, which `pixels` may be a reduction of
    orientation: int | None  #: the EXIF tag, not applied
    indices: np.ndarray | None = None  #: into the palette, if there is one


def read_raster(
    location: Location, at_least: tuple[int, int] | None = None, file: IO[bytes] | None = None
) -> Raster:
    """With `at_least`, a JPEG may be reduced toward that size. `file` is the location, if open."""
    try:
        # Decoders warn of sizes that we accept, and of odd metadata that we do not use.
        with warnings.catch_warnings(action="ignore"), file or location.open() as opened:
            raster = _decoded(opened, at_least)
            while location.member and opened.read(1 << 20):
                pass  # A zip checks its member only at the end.
            return raster
    except Exception as error:  # Decoders raise almost anything for a damaged file.
        cause = _cause(error)
        named = cause.startswith(str(location))
        raise ImageError(cause if named else f"{location}: {cause}") from error


def pixels_of(image: Image.Image) -> np.ndarray:
    """Light, whatever the mode: not a palette's indices, nor inks."""
    if image.mode in ("I", "F") or image.mode.startswith("I;16"):
        return np.asarray(image)
    bands = "RGBA" if image.has_transparency_data else "L" if image.mode in ("1", "L") else "RGB"

    def converted(part: Image.Image) -> np.ndarray:
        return np.asarray(part if part.mode == bands else part.convert(bands))

    if image.width * image.height <= AT_ONCE:
        return converted(image)
    # Converting at once would hold two more copies of a large picture.
    pixels = np.empty((image.height, image.width, *[len(bands)] * (bands != "L")), np.uint8)
    for top in range(0, image.height, 64):
        pixels[top : top + 64] = converted(
            image.crop((0, top, image.width, min(top + 64, image.height)))
        )
    return pixels


def _decoded(file: IO[bytes], at_least: tuple[int, int] | None) -> Raster:
    file.seek(0)
    head = file.read(132)
    file.seek(0)
    if head[128:] == b"DICM":
        frame = deep.read_dicom(file, _limit)
        return _whole(frame) if isinstance(frame, np.ndarray) else _by_pillow(frame, at_least)
    if head.startswith(_TIFF) and (found := deep.read_tiff(file, _limit)):
        return _whole(*found)
    if deep.is_deep_png(head):
        return _whole(deep.read_deep_png(file, _limit))
    return _by_pillow(file, at_least)


def _whole(pixels: np.ndarray, orientation: object = None) -> Raster:
    return Raster(pixels, (pixels.shape[0], pixels.shape[1]), _known(orientation))


def _by_pillow(file: IO[bytes], at_least: tuple[int, int] | None) -> Raster:
    try:
        image = Image.open(file, formats=FORMATS)
    except UnidentifiedImageError:
        raise ImageError(why_unread(file)) from None
    with image:
        _limit(image.width * image.height)
        shape = image.height, image.width
        if at_least:
            image.draft(None, at_least)
        tiff_tag = orientation_of(image) if image.format == "TIFF" else None
        image.load()
        # Pillow turns a TIFF as its tag says, and nothing else.
        pixels = as_stored(pixels_of(image), tiff_tag)
        indices = as_stored(np.asarray(image), tiff_tag) if image.mode == "P" else None
        if tiff_tag:
            shape = pixels.shape[0], pixels.shape[1]
        return Raster(pixels, shape, tiff_tag or orientation_of(image), indices)


def _limit(pixels: int) -> None:
    if pixels > MOST_PIXELS:
        raise Image.DecompressionBombError


def orientation_of(image: Image.Image) -> int | None:
    try:
        return _known(image.getexif().get(ExifTags.Base.Orientation))
    except Exception:  # Broken metadata is no reason to lose a good picture.
        return None


def _known(tag: object) -> int | None:
    return int(tag) if isinstance(tag, int) and 1 <= tag <= 8 else None


def _cause(error: Exception) -> str:
    if isinstance(error, ImageError):
        return str(error)
    if isinstance(error, Image.DecompressionBombError):
        return f"it is over the limit of {MOST_PIXELS // 10**6} megapixels"
    if isinstance(error, MemoryError):
        return "there is not enough memory to decode it"
    if isinstance(error, OSError) and error.strerror:
        return f"it cannot be read: {error.strerror}"
    return f"it is cut short or damaged ({error})"
