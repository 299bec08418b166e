"""Outlines drawn over a photograph."""

import cv2
import numpy as np

from sled_dask.inputs.decode import read_mask, read_photo
from sled_dask.inputs.location import Location
from sled_dask.method.prepare.pixels import as_rgb, resize

#: Cyan and yellow stand out on skin, and stay apart for colour-blind readers.
PREDICTION, TRUTH = (0, 229, 255), (255, 234, 0)


def overlay_jpeg(photo: Location, mask: Location, truth: Location | None, side: int) -> bytes:
    """The photograph, at most `side` pixels long, with the outlines of the masks given."""
    picture = shrunk(read_photo(photo, at_least=(side, side // 2)).pixels, side)
    return outlined_jpeg(picture, read_mask(mask), read_mask(truth) if truth else None)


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
