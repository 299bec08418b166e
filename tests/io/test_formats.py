"""Rarer kinds of file, each against the picture that was put in it."""

import io
import struct
import zlib

import numpy as np
import pillow_heif
import pydicom
import pytest
import tifffile
from PIL import Image

from sled_dask import ImageError, segment
from sled_dask.io.colours import in_srgb
from sled_dask.io.decoding import read_raster
from tests.helpers import jaccard, tiff
from tests.internals import Location, discover, read_photo, synthetic_lesion

RGB, TRUTH = synthetic_lesion(1, 128, 96)
PALETTED = Image.fromarray(RGB).quantize()


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "picture").write_bytes(content)
        return read_photo(Location(str(tmp_path / "picture")))

    return read


def behind_a_thumbnail(samples, **options):
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        writer.write(RGB[::8, ::8], subfiletype=1, metadata=None)
        writer.write(samples, metadata=None, **options)
    return file.getvalue()


def test_tiffs_give_their_light(read):
    colours = np.reshape(PALETTED.getpalette(), (256, 3)).T.astype(np.uint16) * 257
    paletted = behind_a_thumbnail(np.asarray(PALETTED), photometric="palette", colormap=colours)
    assert np.array_equal(read(paletted).pixels, PALETTED.convert("RGB"))
    inks = np.asarray(Image.fromarray(RGB).convert("CMYK"))
    for content in (
        behind_a_thumbnail(inks, photometric="separated"),
        tiff(RGB, bigtiff=True, byteorder=">"),
        tiff(RGB, compression="jpeg2000"),
    ):
        assert np.array_equal(read(content).pixels, RGB)


@pytest.mark.parametrize("kind", ["MONOCHROME1", "MONOCHROME2"])
def test_signed_dicom_keeps_its_dark_half(read, kind):
    light = RGB[..., 1].astype(np.int16) * 16
    light[0, :2] = 0, 4095
    record = pydicom.Dataset()
    record.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    record.set_pixel_data(light - 2048 if kind == "MONOCHROME2" else 2047 - light, kind, 12)
    file = io.BytesIO()
    record.save_as(file, enforce_file_format=True)
    assert read(file.getvalue()).pixels == pytest.approx(light / 4095, abs=1e-6)


def test_an_interlaced_16_bit_png_keeps_its_tag_in_silence(read, capfd):
    deep = (RGB.astype(np.uint16) * 256 + 7).astype(">u2")
    passes = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2)]
    rows = (row for y, x, dy, dx in [*passes, (1, 0, 2, 1)] for row in deep[y::dy, x::dx])
    exif = Image.Exif()
    exif[274] = 6
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", 128, 96, 16, 2, 0, 0, 1),
        b"eXIf" + exif.tobytes()[6:],
        b"IDAT" + zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows)),
        b"IEND",
    ]
    framed = ((len(one) - 4).to_bytes(4) + one + zlib.crc32(one).to_bytes(4) for one in chunks)
    photo = read(b"\x89PNG\r\n\x1a\n" + b"".join(framed))
    assert np.array_equal(photo.pixels, deep)
    assert photo.orientation == 6
    assert capfd.readouterr().err == ""


def test_heic_is_read_upright_under_any_name(tmp_path, read):
    exif = Image.Exif()
    exif[274] = 6
    for name in ("a.HEIC", "b.jpg"):
        stored = pillow_heif.from_pillow(Image.fromarray(np.rot90(RGB)))
        stored.save(tmp_path / name, quality=95, exif=exif.tobytes())
    cases = discover([tmp_path]).cases
    assert [case.image_id for case in cases] == ["a", "b"]
    for case in cases:
        assert jaccard(segment(case.photo.path).mask, TRUTH) > 0.8
    with pytest.raises(ImageError, match="cut short or damaged"):
        read((tmp_path / "a.HEIC").read_bytes()[:600])


def test_heic_in_display_p3_gets_its_true_colours(tmp_path):
    """The expected colours follow from the two standards' primaries."""
    p3_to_srgb = np.array([[1.2249, -0.2249, 0], [-0.0421, 1.0421, 0], [-0.0196, -0.0786, 1.0983]])
    skin = np.array([200, 140, 110])
    light = p3_to_srgb @ ((skin / 255 + 0.055) / 1.055) ** 2.4
    for primaries, expected in ((12, 255 * (1.055 * light ** (1 / 2.4) - 0.055)), (1, skin)):
        picture = pillow_heif.from_pillow(Image.new("RGB", (64, 64), tuple(skin)))
        picture.save(tmp_path / "a.jpg", quality=-1, chroma=444, color_primaries=primaries)
        raster = read_raster(Location(str(tmp_path / "a.jpg")))
        assert in_srgb(raster.pixels, raster.colours)[9, 9] == pytest.approx(expected, abs=2)
