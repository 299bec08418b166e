"""Decode DICOM, HEIC and the TIFFs that Pillow cannot, and name the formats that are not read."""

import io
import math
import re
from contextlib import suppress
from typing import IO, Any, NamedTuple

import imagecodecs
import numpy as np
from PIL import Image

from sled_dask._util.errors import ImageError
from sled_dask.io.colours import Colours
from sled_dask.masks.png import MOST_PIXELS

# Refusing a picture that is too large, before it is decoded.


def check_size(pixels: int) -> None:
    if pixels > MOST_PIXELS:
        raise Image.DecompressionBombError  # as Pillow does itself, above a limit of its own


# DICOM files.


class Dicom(NamedTuple):
    frame: np.ndarray | IO[bytes]  #: the first: pixels, or the JPEG that ISIC 2020's files wrap
    colours: Colours
    frames: int
    mm_per_pixel: float | None


def is_dicom(head: bytes) -> bool:
    return head[128:132] == b"DICM"


def read_dicom(file: IO[bytes]) -> Dicom:
    import pydicom

    record: Any = pydicom.dcmread(file)
    if "PixelData" not in record:
        raise ImageError("it is a DICOM file without a picture, or is cut short")
    check_size(record.Rows * record.Columns)
    is_deep = record.BitsAllocated == 16 and record.PhotometricInterpretation != "PALETTE COLOR"
    colours = Colours(record.get("ICCProfile"), record.BitsStored if is_deep else 16)
    frames = int(record.get("NumberOfFrames") or 1)
    return Dicom(_frame(record, frames), colours, frames, _spacing(record))


def _spacing(record: Any) -> float | None:
    """Read the side of a pixel on the skin, if it is stated and pixels are square."""
    with suppress(AttributeError, TypeError, ValueError):
        down, across = map(float, record.PixelSpacing)
        if 0 < down < math.inf and math.isclose(down, across, rel_tol=0.01):
            return math.sqrt(down * across)
    return None


def _frame(record: Any, frames: int) -> np.ndarray | IO[bytes]:
    import pydicom
    from pydicom.encaps import generate_frames

    colours, syntax = record.PhotometricInterpretation, record.file_meta.TransferSyntaxUID
    packed = generate_frames(record.PixelData, number_of_frames=frames)
    if syntax == pydicom.uid.JPEGBaseline8Bit and "YBR" in colours:
        return io.BytesIO(next(packed))
    try:
        # pydicom would need further packages for these. DICOM, not the JPEG, names the colours.
        if syntax in (pydicom.uid.JPEGLossless, pydicom.uid.JPEGLosslessSV1):
            as_coded = "RGB" if record.SamplesPerPixel == 3 else None
            _unpack(
                record,
                imagecodecs.jpeg8_decode(next(packed), colorspace=as_coded, outcolorspace=as_coded),
            )
        elif syntax in pydicom.uid.JPEGLSTransferSyntaxes:
            _unpack(record, imagecodecs.jpegls_decode(next(packed)))
        pixels = pydicom.pixels.pixel_array(record, index=0)
    except (RuntimeError, NotImplementedError) as error:
        raise ImageError(
            f"DICOM coded as {syntax.name} could not be decoded; convert it"
        ) from error
    if colours == "PALETTE COLOR":
        return pydicom.pixels.apply_color_lut(pixels, record)
    if colours != "MONOCHROME1":
        return pixels
    return ~pixels if pixels.dtype.kind == "i" else 2**record.BitsStored - 1 - pixels


def _unpack(record: Any, samples: np.ndarray) -> None:
    """Make a record's pixels plain, so that pydicom reads their sign and their colours."""
    from pydicom.uid import ExplicitVRLittleEndian

    record.PixelData = samples.astype(f"<u{record.BitsAllocated // 8}").tobytes()
    record.NumberOfFrames, record.PlanarConfiguration = 1, 0
    record.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian


# HEIC, as phones write it.


#: The codes of BT.709, whose primaries sRGB has, and of "unspecified".
_SRGB_PRIMARIES = (1, 2)


def is_heic(head: bytes) -> bool:
    """Tell whether a file is HEIC by its first bytes. AVIF shares the container: exclude it."""
    has_brand = re.match(rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)", head, re.DOTALL)
    return bool(has_brand) and b"avif" not in head[:32]


def read_heic(file: IO[bytes]) -> tuple[np.ndarray, Colours, int]:
    """Read the main image upright, as rotation is no mere tag here. Also count the images."""
    import pillow_heif

    picture = pillow_heif.open_heif(file)
    check_size(picture.size[0] * picture.size[1])
    profile = picture.info.get("icc_profile") or _profile_for(picture.info.get("nclx_profile"))
    return np.array(picture), Colours(profile), len(picture)


def _profile_for(nclx: dict[str, Any] | None) -> bytes | None:
    """Build an ICC profile with the primaries that HEIF's nclx names, such as Display P3.

    Its tone curve is sRGB's, by which viewers show every nclx that is not HDR.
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


# The TIFF layouts that Pillow would misread or refuse.


WHITE_IS_ZERO, BLACK_IS_ZERO, RGB_SAMPLES, PALETTE, _, CMYK, YCBCR = range(7)
ORIENTATION = 274
MAX_SAMPLE_VALUE = 281
#: The compressions that every build of Pillow has: none, fax, LZW, JPEG, Deflate and PackBits.
USUAL_COMPRESSIONS = (1, 2, 3, 4, 5, 6, 7, 8, 32773, 32946)
_JPEG = (6, 7, 33003, 33005, 34712)


def read_tiff(file: IO[bytes]) -> tuple[np.ndarray, Colours, int | None, np.ndarray | None] | None:
    """Read the largest image, with its colours, orientation and palette indices.

    Returns None for a plain first page, which Pillow reads.
    """
    import tifffile

    with tifffile.TiffFile(file) as tiff:  # type: ignore[arg-type]
        series = max(tiff.series, key=lambda series: series.keyframe.size)
        page = series.keyframe
        in_pages = "C" in series.axes and "S" not in series.axes  # as ImageJ keeps channels
        is_usual = page.compression in USUAL_COMPRESSIONS and not (
            tiff.is_bigtiff and tiff.byteorder == ">"
        )
        if is_usual and page.index == 0 and page.bitspersample <= 8 and not in_pages:
            return None
        check_size(series.size // 4 if in_pages else page.imagelength * page.imagewidth)
        source = series if in_pages else page
        samples = _channels_last(source.asarray(), source.axes)
        samples = samples.view(np.uint8) * np.uint8(255) if samples.dtype == bool else samples
        indices = samples if page.photometric == PALETTE else None
        return _grey_or_rgb(samples, page), _colours(page), page.tags.valueof(ORIENTATION), indices


def is_tiff(head: bytes) -> bool:
    return head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


def count_tiff_pictures(file: IO[bytes]) -> int:
    """Count the pictures, without their channels and the copies that are marked as reduced."""
    import tifffile

    file.seek(0)
    with tifffile.TiffFile(file) as tiff:  # type: ignore[arg-type]
        stacks = (series for series in tiff.series if not series.keyframe.is_reduced)
        sizes = (zip(series.axes, series.shape, strict=True) for series in stacks)
        return sum(math.prod(n for axis, n in axes if axis not in "YXCS") for axes in sizes)


def _colours(page: Any) -> Colours:
    white = int(np.max(page.tags.valueof(MAX_SAMPLE_VALUE, 0)))
    # Some programs put the picture's own highest value there.
    is_depth = white >= 255 and (white + 1).bit_count() == 1
    return Colours(
        page.iccprofile, white.bit_length() if is_depth else int(np.max(page.bitspersample))
    )


def _grey_or_rgb(samples: np.ndarray, page: Any) -> np.ndarray:
    kind = page.photometric
    if kind in (BLACK_IS_ZERO, RGB_SAMPLES) or (kind == YCBCR and page.compression in _JPEG):
        return samples
    if kind == PALETTE:
        colours = page.colormap.T
        return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)[samples]
    bits = 8 if page.bitspersample == 1 else page.bitspersample
    full = 2**bits - 1 if samples.dtype.kind == "u" else samples.max()
    if kind == WHITE_IS_ZERO:
        return full - samples
    if kind == CMYK:
        clear = (full - samples).astype(np.float32)
        return (clear[..., :3] * clear[..., 3:4] / full).round().astype(samples.dtype)
    raise ImageError("this kind of TIFF is not supported; save it as grey or RGB")


def _channels_last(pixels: np.ndarray, axes: str) -> np.ndarray:
    """Order the axes as rows, columns, channels. Of a stack, keep the first image."""
    kept = [axis for axis in axes if axis in "YXCS"]
    first = pixels[tuple(slice(None) if axis in kept else 0 for axis in axes)]
    return np.moveaxis(first, [kept.index("Y"), kept.index("X")], [0, 1])


# Naming the formats that people have and that are not read, so that the message can help.


_CONVERT = "convert it to JPEG or PNG"
#: Each kind's file endings, the pattern that its content begins with, and the way forward.
_FOREIGN = {
    "AVIF": ((".avif",), rb"....ftypavi[fs]", _CONVERT),
    "JPEG 2000": ((".jp2", ".j2k"), rb"....jP  |\xff\x4f\xff\x51", _CONVERT),
    "JPEG XL": ((".jxl",), rb"....JXL |\xff\x0a", _CONVERT),
    "GIF": ((".gif",), rb"GIF8", _CONVERT),
    "camera raw": ((".cr2", ".cr3", ".nef", ".arw", ".dng"), rb"....ftypcrx", _CONVERT),
    "NIfTI": ((".nii", ".nii.gz"), rb"\x5c\x01\0\0", "save each slice as a PNG"),
    "NRRD": ((".nrrd",), rb"NRRD", "save each slice as a PNG"),
}
_CONTAINERS = {"NumPy": b"\x93NUMPY", "HDF5": b"\x89HDF", "Parquet": b"PAR1", "a zip": b"PK\3\4"}
_PICTURE = re.compile(rb"\xff\xd8\xff|\x89PNG|BM....\0{4}|RIFF....WEBP|....ftyp", re.DOTALL)
#: The JPEG markers that begin a frame. The others in their range are tables.
_JPEG_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}


def foreign_name(name: str) -> str | None:
    """Name the unsupported format that a file's extension shows, if any."""
    for kind, (endings, _, _) in _FOREIGN.items():
        if name.lower().endswith(endings):
            return kind
    return None


def is_picture_file(head: bytes) -> bool:
    return bool(_PICTURE.match(head)) or is_tiff(head) or is_dicom(head)


def refusal(kind: str) -> str:
    return f"it is {kind}, which is not read; {conversion_for(kind)}"


def conversion_for(kind: str) -> str:
    return _FOREIGN[kind][2]


def why_unread(file: IO[bytes]) -> str:
    """Explain why no decoder takes this file."""
    file.seek(0)
    head = file.read(16)
    for kind, (_, pattern, _) in _FOREIGN.items():
        if re.match(pattern, head, re.DOTALL):
            return refusal(kind)
    for kind, start in _CONTAINERS.items():
        if head.startswith(start):
            return (
                f"it is {kind}, not one picture; name one as FILE::MEMBER. If FILE has its usual "
                "extension, `sled run FILE --write-manifest members.csv` lists them"
            )
    if head.startswith(b"\xff\xd8") and (bits := _jpeg_bits(file)) not in (None, 8):
        return f"it is a {bits}-bit JPEG, which is not read; convert it to PNG or TIFF"
    return "it is not a JPEG, PNG, BMP, TIFF, WebP, HEIC or DICOM image, or its header is damaged"


def _jpeg_bits(file: IO[bytes]) -> int | None:
    file.seek(2)
    while len(segment := file.read(5)) == 5 and segment[0] == 0xFF:
        if segment[1] in _JPEG_FRAMES:
            return segment[4]
        file.seek(max(int.from_bytes(segment[2:4]), 2) - 3, io.SEEK_CUR)
    return None
