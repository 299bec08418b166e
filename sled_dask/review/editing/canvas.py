"""The page edits on a canvas of a fixed size, whatever the photograph's.

An outline travels as rings through the canvas's border pixels, which hold its mask exactly.
"""

from typing import Annotated

import cv2
import msgspec
import numpy as np

#: The canvas's longer side.
SIDE = 2000
#: x, y, x, y, ... A ring within another is a hole.
Ring = list[Annotated[int, msgspec.Meta(ge=0, le=SIDE)]]


def canvas_shape(shape: tuple[int, ...], side: int = SIDE) -> tuple[int, int]:
    scale = side / max(shape)
    return max(round(shape[0] * scale), 1), max(round(shape[1] * scale), 1)


def rings_of(mask: np.ndarray) -> list[Ring]:
    contours, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    return [contour.astype(int).ravel().tolist() for contour in contours]


def mask_of(rings: list[Ring], shape: tuple[int, int]) -> np.ndarray:
    mask = np.zeros(shape, np.uint8)
    contours = [np.array(ring, np.int32).reshape(-1, 2) for ring in rings]
    if contours:
        cv2.fillPoly(mask, contours, 1)
    return mask.view(bool)
