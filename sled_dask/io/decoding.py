"""Decode any picture file, strictly and by its content, into the pixels that the method takes."""

import hashlib
import io
import warnings
from typing import IO, NamedTuple

import cv2
import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from sled_dask._util.errors import ImageError
from sled_dask.io.colours import Colours
from sled_dask.io.formats import (
    check_size,
    count_tiff_pictures,
    is_dicom,
    is_heic,
    is_tiff,
    read_dicom,
    read_heic,
    read_tiff,
    why_unread,
)
from sled_dask.io.location import Location
from sled_dask.io.orientation import as_displayed, as_stored, swaps_sides
from sled_dask.masks import png
from sled_dask.masks.png import MOST_PIXELS
from sled_dask.method.settings import Settings

PILLOW_FORMATS = ("JPEG", "PNG", "BMP", "TIFF", "WEBP", "PPM")  # Containers give arrays as PPM.
#: A picture with more pixels than this is converted in strips of so many rows.
AT_ONCE = 2_000_000
STRIP = 64
#: libjpeg takes a slower way near the end of each piece of a file that it is given.
AT_ONCE_BYTES = 1 << 20
#: A reduced JPEG keeps this multiple of the working size, so that it serves for an overlay too.
HEADROOM = 2.5


class Raster(NamedTuple):
    pixels: np.ndarray  #: grey or RGB, with or without alpha, of the file's own type
    shape: tuple[int, int]  #: the picture's, which `pixels` may be a reduction of
    orientation: int | None  #: the EXIF tag, not applied
    indices: np.ndarray | None = None  #: into the palette, if there is one
    colours: Colours = Colours()
    frames: int = 1  #: or pages, of which this is one
    mm_per_pixel: float | None = None


def read_raster(
    location: Location, at_least: tuple[int, int] | None = None, file: IO[bytes] | None = None
) -> Raster:
    """Decode an image file. `file` is its content, if that is open already.

    With `at_least` (width, height), a JPEG may be reduced toward that size.
    """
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


def dicom_patient(location: Location, content: bytes | None = None) -> str | None:
    """Digest a DICOM file's `PatientID`, which tells patients apart and does not name them."""
    if content is not None and not is_dicom(content):
        return None
    with io.BytesIO(content) if content else location.open() as file:
        if not is_dicom(file.read(132)):
            return None
        import pydicom

        file.seek(0)
        patient = str(pydicom.dcmread(file, stop_before_pixels=True).get("PatientID") or "").strip()
    return hashlib.sha256(patient.encode(errors="replace")).hexdigest()[:16] if patient else None


def pixels_of(image: Image.Image) -> np.ndarray:
    """Convert a Pillow image to grey, RGB or RGBA, resolving palettes and CMYK."""
    if image.mode in ("I", "F") or image.mode.startswith("I;16"):
        return np.asarray(image)
    bands = "L" if image.mode in ("1", "L") else "RGB"
    if image.has_transparency_data:
        bands = "RGBA"

    def converted(part: Image.Image) -> np.ndarray:
        return np.asarray(part if part.mode == bands else part.convert(bands))

    if image.width * image.height <= AT_ONCE:
        return converted(image)
    # Converting at once would hold two more copies of a large picture.
    channels = () if bands == "L" else (len(bands),)
    pixels = np.empty((image.height, image.width, *channels), np.uint8)
    for top in range(0, image.height, STRIP):
        bottom = min(top + STRIP, image.height)
        pixels[top:bottom] = converted(image.crop((0, top, image.width, bottom)))
    return pixels


def _decoded(file: IO[bytes], at_least: tuple[int, int] | None) -> Raster:
    file.seek(0)
    head = file.read(132)
    file.seek(0)
    if is_dicom(head):
        frame, colours, frames, spacing = read_dicom(file)
        raster = _raster(frame) if isinstance(frame, np.ndarray) else _by_pillow(frame, at_least)
        raster = raster._replace(frames=frames, mm_per_pixel=spacing)
        return raster._replace(colours=colours) if colours != Colours() else raster
    if is_tiff(head):
        raster = _raster(*found) if (found := read_tiff(file)) else _by_pillow(file, at_least)
        return raster._replace(frames=count_tiff_pictures(file))
    if png.is_16_bit(head):
        return _16_bit_png(file, head)
    if is_heic(head):
        pixels, colours, frames = read_heic(file)
        return _raster(pixels, colours)._replace(frames=frames)
    return _by_pillow(file, at_least)


def _raster(
    pixels: np.ndarray,
    colours: Colours | None = None,
    orientation: object = None,
    indices: np.ndarray | None = None,
) -> Raster:
    shape = pixels.shape[0], pixels.shape[1]
    return Raster(pixels, shape, _valid_tag(orientation), indices, colours or Colours())


def _16_bit_png(file: IO[bytes], head: bytes) -> Raster:
    """Decode a 16-bit PNG. Pillow checks it and reads its tag, but cuts colours to 8 bits."""
    raster = _by_pillow(file, None)
    file.seek(0)
    content = file.read()
    pixels = raster.pixels if png.is_grey(head) else png.decode_16_bit_colour(content)
    colours = raster.colours._replace(bits=png.significant_bits(content))
    return raster._replace(pixels=pixels, indices=None, colours=colours)


def _by_pillow(file: IO[bytes], at_least: tuple[int, int] | None) -> Raster:
    try:
        image = Image.open(file, formats=PILLOW_FORMATS)
    except UnidentifiedImageError:
        raise ImageError(why_unread(file)) from None
    with image:
        check_size(image.width * image.height)
        shape = image.height, image.width
        if at_least:
            image.draft(None, at_least)
        tiff_tag = orientation_of(image) if image.format == "TIFF" else None
        image.decodermaxblock = AT_ONCE_BYTES
        image.load()
        # Pillow turns a TIFF as its tag says, and nothing else.
        pixels = as_stored(pixels_of(image), tiff_tag)
        indices = as_stored(np.asarray(image), tiff_tag) if image.mode == "P" else None
        if tiff_tag:
            shape = pixels.shape[0], pixels.shape[1]
        colours = Colours(image.info.get("icc_profile"))
        # A phone's JPEG holds further pictures too, but those are previews and maps of depth.
        frames = getattr(image, "n_frames", 1) if image.format in ("PNG", "WEBP") else 1
        return Raster(pixels, shape, tiff_tag or orientation_of(image), indices, colours, frames)


def orientation_of(image: Image.Image) -> int | None:
    try:
        return _valid_tag(image.getexif().get(ExifTags.Base.Orientation))
    except Exception:  # Broken metadata is no reason to lose a good picture.
        return None


def _valid_tag(tag: object) -> int | None:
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


class Photo(NamedTuple):
    pixels: np.ndarray  #: of a kind that `as_rgb` takes
    shape: tuple[int, int]  #: the photograph's, which `pixels` may be a reduction of
    orientation: int | None  #: the EXIF tag
    frames: int = 1


def read_photo(
    location: Location,
    at_least: tuple[int, int] | None = None,
    upright: bool = False,
    file: IO[bytes] | None = None,
) -> Photo:
    """Read a photograph as `read_raster` does, without alpha. `upright` applies EXIF."""
    return photo_in(read_raster(location, at_least, file), upright)


def photo_of(image: Image.Image, settings: Settings) -> Photo:
    """Make a `Photo` of a Pillow image that the caller has opened."""
    try:
        raster = Raster(pixels_of(image), (image.height, image.width), orientation_of(image))
    except (OSError, ValueError) as error:
        raise ImageError(f"this {image.mode} image cannot be read as RGB: {error}") from error
    return photo_in(raster, settings.exif == "apply")


def photo_in(raster: Raster, upright: bool) -> Photo:
    pixels, shape, tag, *_ = raster
    if upright:
        pixels = as_displayed(pixels, tag)
        shape = shape[::-1] if swaps_sides(tag) else shape
    return Photo(as_light(pixels), shape, tag, raster.frames)


def photo_for(location: Location, settings: Settings, file: IO[bytes] | None = None) -> Photo:
    """Read a photograph at the size and orientation that `settings` ask for."""
    at_least = int(HEADROOM * settings.width), int(HEADROOM * settings.height)
    upright = settings.exif == "apply"
    return read_photo(location, at_least if settings.reduced_decoding else None, upright, file)


def encode_jpeg(rgb: np.ndarray, quality: int) -> bytes:
    _, content = cv2.imencode(".jpg", rgb[..., ::-1], (cv2.IMWRITE_JPEG_QUALITY, quality))
    return content.tobytes()


def as_light(pixels: np.ndarray) -> np.ndarray:
    """Drop alpha. Keep uint8 and uint16, and scale other types to floats from 0 to 1."""
    if pixels.ndim == 3:
        pixels = pixels[..., :3] if pixels.shape[2] >= 3 else pixels[..., 0]
    if pixels.dtype.kind == "u" and pixels.dtype.itemsize <= 2:
        return pixels
    floats = np.nan_to_num(pixels.astype(np.float32))
    if pixels.dtype.kind == "i" and (lowest := int(pixels.min())) < 0:
        floats += 1 << (-lowest - 1).bit_length()  # Black is the lowest number of so many bits.
    floats = floats.clip(0)
    return floats / max(floats.max(), 1)
