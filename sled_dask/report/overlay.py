"""Outlines drawn over a photograph."""

import cv2
import numpy as np

from sled_dask.io.decoding import encode_jpeg, read_photo
from sled_dask.io.location import Location
from sled_dask.labels.reading import LabelReader
from sled_dask.masks.spans import Spans
from sled_dask.method.prepare.pixels import shrunk

#: Cyan and yellow stand out on skin, and stay apart for colour-blind readers.
PREDICTION = (0, 229, 255)
TRUTH = (255, 234, 0)
OVERLAY_SIDE = 1024
TILE_SIDE = 360


def overlay_jpeg(
    photo: Location,
    mask: np.ndarray,
    truth: Location | None,
    reader: LabelReader,
    side: int = OVERLAY_SIDE,
) -> bytes:
    """Draw the outlines of `mask` and `truth` on the photograph, at most `side` pixels long."""
    pixels, shape, tag, _ = read_photo(photo, (side, side // 2), reader.upright)
    expected = reader.truth(truth, shape, tag).mask if truth else None
    return outlined_jpeg(compressed_backdrop(pixels, side), side, Spans.of(mask), expected)


def compressed_backdrop(pixels: np.ndarray, side: int) -> bytes:
    """Shrink and compress a picture to draw on, so that a whole block's can wait in memory."""
    return encode_jpeg(shrunk(pixels, side), quality=95)


def outlined_jpeg(backdrop: bytes, side: int, mask: Spans, truth: np.ndarray | None) -> bytes:
    decoded = cv2.imdecode(np.frombuffer(backdrop, np.uint8), cv2.IMREAD_COLOR_RGB)
    return encode_jpeg(outlined(np.asarray(decoded), side, mask, truth), quality=85)


def outlined(pixels: np.ndarray, side: int, mask: Spans, truth: np.ndarray | None) -> np.ndarray:
    """Draw the outlines on a copy of a picture, which is at most `side` pixels long."""
    picture = shrunk(pixels, side)
    if truth is not None:
        draw_outline(picture, Spans.of(truth), TRUTH)
    draw_outline(picture, mask, PREDICTION)
    return picture


def draw_outline(picture: np.ndarray, mask: Spans, colour: tuple[int, int, int]) -> None:
    """Draw the mask's outline on `picture` in place, scaled to the picture's size."""
    rows, columns = (
        ((np.arange(new) + 0.5) * old / new).astype(int)
        for new, old in zip(picture.shape, mask.shape, strict=False)
    )
    small = mask.holds(rows[:, None] * mask.shape[1] + columns).view(np.uint8)
    contours, _ = cv2.findContours(small, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    cv2.drawContours(picture, contours, -1, colour, 1 + (max(picture.shape) > 300), cv2.LINE_AA)
