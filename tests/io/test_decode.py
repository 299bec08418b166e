import io
import struct
import subprocess
import sys
import zipfile
import zlib

import cv2
import imagecodecs
import numpy as np
import pydicom
import pytest
import tifffile
from PIL import Image
from pydicom.encaps import encapsulate

from sled_dask import ImageError, segment
from tests.helpers import encoded, jaccard, one_member_zip, tiff
from tests.internals import Location, as_rgb, read_mask, read_photo, synthetic_lesion

RGB, TRUTH = synthetic_lesion(2, 200, 150)
PHOTO = Image.fromarray(RGB)


def dicom(frame, colours, syntax, bits=8):
    record = pydicom.Dataset()
    record.file_meta = pydicom.dataset.FileMetaDataset()
    record.SOPClassUID, record.SOPInstanceUID = pydicom.uid.VLPhotographicImageStorage, "1.2"
    record.set_pixel_data(
        RGB if isinstance(frame, bytes) else frame,
        "RGB" if isinstance(frame, bytes) else colours,
        bits,
    )
    if isinstance(frame, bytes):
        record.PixelData, record.PhotometricInterpretation = encapsulate([frame]), colours
        record["PixelData"].VR = "OB"
    record.file_meta.TransferSyntaxUID, file = syntax, io.BytesIO()
    record.save_as(file, enforce_file_format=True)
    return file.getvalue()


def thumbnail_first():
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        writer.write(RGB[::4, ::4], subfiletype=1, metadata=None)
        writer.write(RGB, metadata=None)
    return file.getvalue()


def deep(array, suffix):
    return cv2.imencode(suffix, array.astype(np.uint16) * 257)[1].tobytes()


def palette(colours):
    image = Image.fromarray(TRUTH.astype(np.uint8))
    image.putpalette(colours)
    return encoded(image, "PNG")


@pytest.fixture
def stored(tmp_path):
    def store(content):
        (tmp_path / "picture.JPG").write_bytes(content)  # Mostly the wrong extension.
        return Location(str(tmp_path / "picture.JPG"))

    return store


LOSSLESS = {
    "png": encoded(PHOTO, "PNG"),
    "bmp": encoded(PHOTO, "BMP"),
    "tiff": encoded(PHOTO, "TIFF", compression="tiff_lzw"),
    "webp": encoded(PHOTO, "WEBP", lossless=True),
    "alpha": encoded(PHOTO.convert("RGBA"), "PNG"),
    "JPEG-LS in DICOM": dicom(imagecodecs.jpegls_encode(RGB), "RGB", pydicom.uid.JPEGLSLossless),
    "lossless JPEG in DICOM": dicom(
        imagecodecs.jpeg8_encode(RGB, lossless=True), "RGB", pydicom.uid.JPEGLosslessSV1
    ),
    "16-bit png": deep(RGB[..., ::-1], ".png"),
    "16-bit tiff": deep(RGB[..., ::-1], ".tiff"),
    **{f"{bits} bits in 16": tiff(RGB.astype("u2") << (bits - 8)) for bits in (8, 10, 12, 14)},
    "10 bits in a png": cv2.imencode(".png", RGB[..., ::-1].astype("u2") << 2)[1].tobytes(),
    "planes": tiff(
        RGB.transpose(2, 0, 1).astype("u2") * 257,
        photometric="rgb",
        planarconfig="separate",
        compression="lzw",
    ),
    "imagej": tiff(RGB.transpose(2, 0, 1), imagej=True, metadata={"axes": "CYX"}),
    "thumbnail first": thumbnail_first(),
    "float tiff": tiff(RGB / 255, photometric="rgb"),
    "dicom": dicom(RGB, "RGB", pydicom.uid.ExplicitVRLittleEndian),
}
LOSSY = {
    "progressive": encoded(PHOTO, "JPEG", progressive=True, quality=95),
    "cmyk": encoded(PHOTO.convert("CMYK"), "JPEG", quality=95),
    "multi-picture": encoded(
        PHOTO, "MPO", save_all=True, append_images=[PHOTO.rotate(90)], quality=95
    ),
    "palette": encoded(PHOTO.quantize(256), "PNG"),
    "grey": encoded(PHOTO.convert("L"), "PNG"),
    "grey and alpha": encoded(PHOTO.convert("LA"), "PNG"),
    "16-bit grey": deep(RGB[..., 1], ".png"),
    "white is zero": tiff(65535 - RGB[..., 1].astype("u2") * 257, photometric="miniswhite"),
    "jpeg in dicom": dicom(
        encoded(PHOTO, "JPEG", quality=95), "YBR_FULL_422", pydicom.uid.JPEGBaseline8Bit
    ),
    "inverted dicom": dicom(
        4095 - RGB[..., 1].astype("u2") * 16, "MONOCHROME1", pydicom.uid.ExplicitVRLittleEndian, 12
    ),
    "float grey": encoded(PHOTO.convert("F"), "TIFF"),
}
MASKS = {
    "1-bit": encoded(Image.fromarray(TRUTH), "BMP"),
    "0 and 1": encoded(Image.fromarray(TRUTH.astype(np.uint8)), "PNG"),
    "16-bit": deep(TRUTH * 255, ".png"),
    "dark palette": palette([0, 0, 0, 128, 0, 0]),
    "blank palette": palette([0] * 6),
    "rgb": encoded(Image.fromarray(TRUTH).convert("RGB"), "BMP"),
    "rgba": encoded(Image.fromarray(TRUTH).convert("RGBA"), "PNG"),
    "alpha only": encoded(Image.fromarray(np.dstack([RGB * 0, TRUTH.view(np.uint8) * 255])), "PNG"),
    "grey edges": encoded(
        Image.fromarray(np.where(TRUTH, 129 + RGB[..., 0] // 2, RGB[..., 0] // 2 + 1)), "PNG"
    ),
}


@pytest.mark.parametrize("form", LOSSLESS)
def test_lossless_forms_give_the_same_pixels(stored, form):
    assert np.array_equal(as_rgb(read_photo(stored(LOSSLESS[form])).pixels), RGB)


@pytest.mark.parametrize("form", LOSSY)
def test_other_forms_give_nearly_the_same_mask(stored, form):
    assert jaccard(segment(read_photo(stored(LOSSY[form])).pixels).mask, segment(RGB).mask) > 0.93


@pytest.mark.parametrize("form", MASKS)
def test_every_form_of_mask_reads_the_same(stored, form):
    assert np.array_equal(read_mask(stored(MASKS[form])), TRUTH)


@pytest.mark.parametrize("kind", ["JPEG", "TIFF", "PNG", "WEBP"])
@pytest.mark.parametrize("tag", range(1, 9))
def test_the_orientation_is_recorded_and_not_applied(stored, kind, tag):
    exif = Image.Exif()
    exif[0x0112] = tag
    photo = read_photo(stored(encoded(PHOTO, kind, exif=exif)))
    assert photo.orientation == tag
    assert np.abs(photo.pixels.astype(int) - RGB).mean() < 4


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"<html>", "not a JPEG"),
        (b"\0\0\0\x18ftypavif", "is AVIF"),
        (b"PAR1" + bytes(20), "is Parquet"),
        (imagecodecs.jpeg8_encode(RGB.astype("u2") * 16, bitspersample=12), "12-bit JPEG"),
        *(
            (whole[: len(whole) // 2], "damaged")
            for whole in (LOSSY["cmyk"], LOSSY["progressive"], LOSSLESS["png"], LOSSLESS["bmp"])
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_its_cause(stored, content, cause):
    with pytest.raises(ImageError, match=f"picture.JPG: .*{cause}"):
        read_photo(stored(content))


def test_a_members_long_tail_is_read_in_pieces(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("a.jpg", LOSSY["progressive"] + bytes(150_000_000))
    place = f"{tmp_path / 'a.zip'}::a.jpg"
    assert subprocess.check_output([sys.executable, "-c", CAPPED, place], text=True) == ""


@pytest.mark.parametrize("mode", ["P", "CMYK", "YCbCr", "HSV", "RGBA", "LA", "1"])
def test_segment_takes_a_pil_image_of_any_mode(mode):
    image = PHOTO.convert(mode)
    assert np.array_equal(segment(image).mask, segment(np.asarray(image.convert("RGB"))).mask)


def test_segment_takes_a_path_a_presets_name_and_its_first_keyword(stored):
    path = stored(LOSSLESS["png"]).path
    assert np.array_equal(segment(path).mask, segment(RGB).mask)
    assert len(segment(image=path, settings="paper").scales) == 11
    with pytest.raises(ImageError, match=r"nowhere\.jpg: it cannot be read"):
        segment("nowhere.jpg")


CAPPED = """
import resource, sys, psutil
from sled_dask.io.decoding import ImageError, Location, read_photo
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 100_000_000,) * 2)
for text in sys.argv[1:]:
    try:
        read_photo(Location.parse(text))
    except ImageError as error:
        print(error)
"""


def test_huge_inputs_are_refused_before_they_take_memory(tmp_path):
    places = [one_member_zip(tmp_path / "a.zip", b"x", 8, 1_100_000_000, 0)]
    for side in (11_000, 60_000):
        header = b"IHDR" + struct.pack(">IIBBBBB", side, side, 8, 2, 0, 0, 0)
        places.append(tmp_path / f"{side}.png")
        places[-1].write_bytes(
            LOSSLESS["png"][:12]
            + header
            + struct.pack(">I", zlib.crc32(header))
            + LOSSLESS["png"][33:]
        )
    said = subprocess.check_output([sys.executable, "-c", CAPPED, *map(str, places)], text=True)
    assert (said.count("limit of 1 GB"), said.count("limit of 120 megapixels")) == (1, 2)
