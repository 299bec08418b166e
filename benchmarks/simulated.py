"""A person's hints, simulated from the truth."""

from collections.abc import Callable

import cv2
import numpy as np

from sled_dask.masks.morphology import jaccard
from sled_dask.method.hints.given import Box, Point

#: Each side of a box lies outside the truth's by a share of its width or height in such a range.
ROOMS = ((-0.05, 0.05), (0, 0.2), (0.1, 0.35))
USUAL_ROOM = ROOMS[1]
MOST_CLICKS = 3
GOOD_ENOUGH = 0.9


def rough_box(
    truth: np.ndarray, rng: np.random.Generator, room: tuple[float, float] = ROOMS[0]
) -> Box:
    left, top, width, height = cv2.boundingRect(truth.view(np.uint8))
    sides = np.array([left, top, left + width, top + height])
    sides = sides + rng.uniform(*room, 4) * (-width, -height, width, height)
    return Box(*np.rint(sides).clip(0, np.tile(truth.shape[::-1], 2)).astype(int).tolist())


def middle_of_largest_error(mask: np.ndarray, truth: np.ndarray) -> Point:
    errors = []
    for wrong in (truth & ~mask, mask & ~truth):
        _, labels, statistics, _ = cv2.connectedComponentsWithStats(wrong.view(np.uint8))
        areas = statistics[:, cv2.CC_STAT_AREA] * (np.arange(len(statistics)) > 0)
        errors.append((labels == areas.argmax()) & wrong)
    largest = np.pad(max(errors, key=np.count_nonzero), 1)
    depth = cv2.distanceTransform(largest.view(np.uint8), cv2.DIST_L2, 5)[1:-1, 1:-1]
    y, x = map(int, np.unravel_index(depth.argmax(), depth.shape))
    return Point(x, y, bool(truth[y, x]))


def after_clicks(
    mask: np.ndarray, truth: np.ndarray, redraw: Callable[[list[Point]], np.ndarray]
) -> tuple[float, int]:
    """The Jaccard at the end, and the clicks that it took."""
    points: list[Point] = []
    while (overlap := jaccard(mask, truth)) < GOOD_ENOUGH and len(points) < MOST_CLICKS:
        points.append(middle_of_largest_error(mask, truth))
        mask = redraw(points)
    return overlap, len(points)
