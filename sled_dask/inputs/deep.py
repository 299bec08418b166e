"""The files that Pillow would misread or refuse: most TIFF layouts, deep PNGs and DICOM."""

import io
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from sled_dask.errors import ImageError

#: Refuses a number of pixels that is too large, before they are decoded.
Limit = Callable[[int], None]
WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, ORIENTATION = 0, 1, 2, 274


def read_tiff(file: IO[bytes], limit: Limit) -> tuple[np.ndarray, int | None] | None:
    """The largest picture and its orientation; None for one plain page, which is Pillow's."""
    import tifffile

    with tifffile.TiffFile(file) as tiff:  # type: ignore[arg-type]
        series = max(tiff.series, key=lambda each: each.keyframe.size)
        page = series.keyframe
        in_pages = "C" in series.axes and "S" not in series.axes  # as ImageJ keeps channels
        if page.index == 0 and page.bitspersample <= 8 and not in_pages:
            return None
        if page.photometric not in (WHITE_IS_ZERO, BLACK_IS_ZERO, RGB) and page.bitspersample > 8:
            raise ImageError("this kind of TIFF is not supported; save it as grey or RGB")
        limit(series.size // 4 if in_pages else page.imagelength * page.imagewidth)
        source = series if in_pages else page
        pixels = _channels_last(source.asarray(), source.axes)
        if page.photometric == WHITE_IS_ZERO:
            pixels = (
                pixels.max() if pixels.dtype.kind != "u" else 2**page.bitspersample - 1
            ) - pixels
        return pixels, page.tags.valueof(ORIENTATION)


def _channels_last(pixels: np.ndarray, axes: str) -> np.ndarray:
    """Of a stack in depth or time, the first picture."""
    kept = [axis for axis in axes if axis in "YXCS"]
    first = pixels[tuple(slice(None) if axis in kept else 0 for axis in axes)]
    return np.moveaxis(first, [kept.index("Y"), kept.index("X")], [0, 1])


def is_deep_png(head: bytes) -> bool:
    """Whether it has 16 bits and several channels, of which Pillow would keep the high bytes."""
    return head.startswith(b"\x89PNG") and head[24:26] in (b"\x10\x02", b"\x10\x04", b"\x10\x06")


def read_deep_png(file: IO[bytes], limit: Limit) -> np.ndarray:
    import imagecodecs

    content = file.read()
    limit(int.from_bytes(content[16:20]) * int.from_bytes(content[20:24]))
    return imagecodecs.png_decode(content)


def read_dicom(file: IO[bytes], limit: Limit) -> np.ndarray | IO[bytes]:
    """The first frame: as pixels, or as the ordinary JPEG that ISIC 2020's files wrap."""
    import pydicom
    from pydicom.encaps import generate_frames

    record: Any = pydicom.dcmread(file)
    if "PixelData" not in record:
        raise ImageError("it is a DICOM file without a picture, or is cut short")
    limit(record.Rows * record.Columns)
    colours = record.PhotometricInterpretation
    if record.file_meta.TransferSyntaxUID == pydicom.uid.JPEGBaseline8Bit and "YBR" in colours:
        frames = int(record.get("NumberOfFrames") or 1)
        return io.BytesIO(next(generate_frames(record.PixelData, number_of_frames=frames)))
    try:
        pixels = pydicom.pixels.pixel_array(record, index=0)
    except (RuntimeError, NotImplementedError) as error:
        coding = record.file_meta.TransferSyntaxUID.name
        raise ImageError(f"DICOM coded as {coding} could not be decoded; convert it") from error
    if colours == "PALETTE COLOR":
        return pydicom.pixels.apply_color_lut(pixels, record)
    return 2**record.BitsStored - 1 - pixels if colours == "MONOCHROME1" else pixels
