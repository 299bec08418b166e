"""Outlines drawn over a photograph."""

import cv2
import numpy as np

from sled_dask.inputs.decode import read_photo
from sled_dask.inputs.location import Location
from sled_dask.inputs.truth import Reading, read_mask
from sled_dask.method.prepare.pixels import as_rgb, resize

#: Cyan and yellow stand out on skin, and stay apart for colour-blind readers.
PREDICTION, TRUTH = (0, 229, 255), (255, 234, 0)
OVERLAY_SIDE, TILE_SIDE = 1024, 360


def overlay_jpeg(
    photo: Location,
    mask: Location,
    truth: Location | None,
    reading: Reading,
    side: int = OVERLAY_SIDE,
) -> bytes:
    """The photograph, at most `side` pixels long, with the outlines of the masks given."""
    pixels, shape, tag = read_photo(photo, (side, side // 2), reading.upright)
    expected = reading.truth(truth, shape, tag).mask if truth else None
    return outlined_jpeg(shrunk(pixels, side), read_mask(mask), expected)


def packed_backdrop(pixels: np.ndarray) -> bytes:
    """An overlay's picture, small enough for a block's to wait in memory for their outlines."""
    return cv2.imencode(
        ".jpg", shrunk(pixels, OVERLAY_SIDE)[..., ::-1], (cv2.IMWRITE_JPEG_QUALITY, 95)
    )[1].tobytes()


def unpacked_backdrop(packed: bytes) -> np.ndarray:
    return np.asarray(cv2.imdecode(np.frombuffer(packed, np.uint8), cv2.IMREAD_COLOR_RGB))


def shrunk(pixels: np.ndarray, side: int) -> np.ndarray:
    """8-bit RGB, at most `side` pixels long."""
    rgb = as_rgb(pixels)
    shrink = min(1, side / max(rgb.shape[:2]))
    return resize(rgb, max(1, round(rgb.shape[1] * shrink)), max(1, round(rgb.shape[0] * shrink)))


def outlined_jpeg(rgb: np.ndarray, mask: np.ndarray, truth: np.ndarray | None) -> bytes:
    picture = rgb.copy()
    if truth is not None:
        _draw_outline(picture, truth, TRUTH)
    _draw_outline(picture, mask, PREDICTION)
    return cv2.imencode(".jpg", picture[..., ::-1], (cv2.IMWRITE_JPEG_QUALITY, 85))[1].tobytes()


def _draw_outline(picture: np.ndarray, mask: np.ndarray, colour: tuple[int, int, int]) -> None:
    """Draw on `picture`, whatever the mask's size."""
    small = cv2.resize(
        mask.view(np.uint8), picture.shape[1::-1], interpolation=cv2.INTER_NEAREST_EXACT
    )
    contours, _ = cv2.findContours(small, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    cv2.drawContours(picture, contours, -1, colour, 1 + (max(picture.shape) > 300), cv2.LINE_AA)
