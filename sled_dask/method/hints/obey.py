"""The last word on clicks, in the input's own pixels: each ends up on its side of the outline."""

from collections.abc import Sequence

import cv2
import numpy as np

from sled_dask.method.hints.given import Point
from sled_dask.method.outline.enlarge import one_region
from sled_dask.method.support.spans import Spans

ROUNDS = 3


def obey(mask: np.ndarray, points: Sequence[Point]) -> np.ndarray:
    """Join each stray point to its own side by a thin stroke, so that the mask stays one region."""
    for attempt in range(ROUNDS):
        if all(mask[point.y, point.x] == point.is_lesion for point in points):
            return mask
        for point in points:
            if mask[point.y, point.x] != point.is_lesion:
                _stroke(mask, point, max(mask.shape) // 100 >> 2 * attempt)
        mask = one_region(Spans.of(mask)).mask()
    for point in points:  # Only clicks that wall each other in get here.
        mask[point.y, point.x] = point.is_lesion
    return mask


def _stroke(mask: np.ndarray, point: Point, thickness: int) -> None:
    outlines = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    edge = np.vstack(outlines)[:, 0] if outlines else np.array([point[:2]])
    nearest = edge[np.hypot(*(edge - point[:2]).T).argmin()].tolist()
    cv2.line(
        mask.view(np.uint8), point[:2], nearest, int(point.is_lesion), max(thickness, 1), cv2.LINE_4
    )
