"""Measurements against geometry and scikit-image, in the colours that a file declares."""

import io
import math
import struct

import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageCms
from skimage.color import rgb2lab
from skimage.measure import regionprops

from sled_dask import run_job
from sled_dask.scoring.measurements import measure
from tests.helpers import encoded, tiff
from tests.internals import synthetic_lesion

RGB, TRUTH = synthetic_lesion(3, 320, 240)


@pytest.mark.parametrize("radius", [80, 700])
def test_a_half_disc_has_its_known_measures(radius):
    y, x = np.ogrid[-2 * radius : 2 * radius, -2 * radius : 2 * radius]
    mask = (np.hypot(y, x) < radius) & (0.6 * y + 0.8 * x > 0)
    colours = np.array([[220, 175, 155], [120, 70, 45]], np.uint8)
    found, (skin, lesion) = measure(mask, colours[mask.view(np.uint8)]), rgb2lab(colours)
    expected = {
        "area": math.pi * radius**2 / 2,
        "perimeter": (math.pi + 2) * radius,
        "longest_diameter": 2 * radius,
        "compactness": 2 * math.pi**2 / (math.pi + 2) ** 2,
        "solidity": 1,
        "L_mean": lesion[0],
        "skin_ita": math.degrees(math.atan((skin[0] - 50) / skin[2])),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.03)
    assert found["asymmetry_minor"] < 0.02 < 0.1 < found["asymmetry_major"]


def test_shape_and_colour_are_those_of_scikit_image():
    mask = TRUTH & ~np.roll(TRUTH, 50, axis=1)
    (region,) = regionprops(mask.view(np.uint8))
    lab = rgb2lab(RGB[mask])
    expected = {
        "perimeter": region.perimeter_crofton,
        "longest_diameter": region.feret_diameter_max,
        "solidity": region.solidity,
        "a_mean": lab[:, 1].mean(),
        "L_std": lab[:, 0].std(),
    }
    found = measure(mask, RGB)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.005)


def test_light_skin_under_blue_light_has_the_highest_angle():
    bluish = np.where(TRUTH[..., None], RGB, np.uint8([205, 195, 215]))
    assert measure(TRUTH, bluish)["skin_ita"] == 90


def wide_profile():
    """sRGB's, with Display P3's primaries."""
    profile = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    primaries = [(0.5151, 0.2412, -0.0011), (0.2920, 0.6922, 0.0419), (0.1571, 0.0666, 0.7841)]
    for tag, primary in zip((b"rXYZ", b"gXYZ", b"bXYZ"), primaries, strict=True):
        (offset,) = struct.unpack_from(">I", profile, profile.index(tag) + 4)
        struct.pack_into(">3i", profile, offset + 8, *(round(65536 * part) for part in primary))
    return bytes(profile)


def test_a_profile_and_a_declared_depth_are_honoured(tmp_path, out, client, sled):
    profile = wide_profile()
    srgb = ImageCms.createProfile("sRGB")
    wide = ImageCms.profileToProfile(Image.fromarray(RGB), srgb, io.BytesIO(profile))
    deep = RGB.astype(np.uint16)
    files = {
        "plain.png": encoded(RGB),
        "wide.jpg": encoded(wide, "JPEG", quality=98, icc_profile=profile),
        "wide_deep.tif": tiff(np.asarray(wide).astype(np.uint16) * 257, iccprofile=profile),
        "twelve_bits.tif": tiff(deep * 16, extratags=[(281, "H", 1, 4095)]),
        "dark.tif": tiff(deep * 60),
    }
    (tmp_path / "in").mkdir()
    for name, content in files.items():
        (tmp_path / "in" / name).write_bytes(content)
    run_job(tmp_path / "in", out, client=client)
    command = ("export", out, "--cluster", client.scheduler.address, "--format")
    assert "very dark (1): dark" in sled(*command, "measurements", "--to", tmp_path / "m.parquet")
    table = pd.read_parquet(tmp_path / "m.parquet").set_index("image_id")
    colours = table[["L_mean", "a_mean", "b_mean"]]
    assert np.abs(colours.drop("dark") - colours.loc["plain"]).to_numpy().max() < 0.8
    assert colours.L_mean["dark"] < colours.L_mean["plain"] / 4
    assert set(table.source_folder) == {"in"}
    sled(*command, "crops", "--to", tmp_path / "crops")
    assert Image.open(tmp_path / "crops/wide_crop.png").info["icc_profile"] == profile
