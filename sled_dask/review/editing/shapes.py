"""Changing a mask by geometry alone: wider and tighter, pulling its border, brush and pen."""

import math

import cv2
import numpy as np

from sled_dask.masks.morphology import components, radius_of

#: One step wider multiplies the lesion's radius by this.
STEP = 1.08
#: A pull moves the border along these multiples of its length and of the lesion's radius, on
#: either side, but along no more than this share of the whole border.
REACH_BY_PULL = 1.5
REACH_BY_RADIUS = 0.6
MOST_REACH = 0.2
#: In pixels. It takes the border past the click, so that the click is on its new side.
PAST = 2


def offset(mask: np.ndarray, steps: int) -> np.ndarray:
    """Wider by so many steps, or tighter. Each lesion moves by a share of its own radius."""
    parts = components(mask)
    moved = np.zeros_like(mask)
    for label, window in enumerate(_windows(parts, STEP**steps), 1):
        part = parts[window] == label
        moved[window] |= _offset(part, radius_of(part) * (STEP**steps - 1))
    return moved


def _windows(parts: np.ndarray, growth: float) -> list[tuple[slice, slice]]:
    """Around each part, with room for it to grow."""
    _, _, boxes, _ = cv2.connectedComponentsWithStats((parts > 0).view(np.uint8), connectivity=4)
    windows = []
    for left, top, width, height, area in boxes[1:].tolist():
        room = 4 + math.ceil(1.1 * math.sqrt(area / math.pi) * max(growth - 1, 0))
        rows = slice(max(top - room, 0), top + height + room)
        columns = slice(max(left - room, 0), left + width + room)
        windows.append((rows, columns))
    return windows


def _offset(part: np.ndarray, pixels: float) -> np.ndarray:
    beyond = ~part if pixels > 0 else part
    distance = cv2.distanceTransform(beyond.view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_5)
    return distance <= pixels if pixels > 0 else distance > -pixels


def pulled(mask: np.ndarray, x: int, y: int) -> np.ndarray:
    """The nearest piece of border is drawn to the point, like a thread. The rest stays."""
    border, nearest = _nearest_border(mask, x, y)
    pull = np.array([x, y]) - border[nearest]
    length = max(math.hypot(*pull), 1)
    radius = len(border) / (2 * math.pi)
    reach = min(REACH_BY_PULL * length + REACH_BY_RADIUS * radius, MOST_REACH * len(border))
    along = np.arange(-int(reach), int(reach) + 1)
    old = border[(nearest + along) % len(border)]
    weights = np.cos(math.pi / 2 * along / max(reach, 1)) ** 2
    new = old + weights[:, None] * pull * (1 + PAST / length)
    swept = filled(mask.shape, np.vstack([old, new[::-1]]))
    swept |= stroke(mask.shape, np.array([border[nearest], (x, y)]), 1)
    changed = mask & ~swept if mask[y, x] else mask | swept
    return _without_crumbs(changed, mask)


def _nearest_border(mask: np.ndarray, x: int, y: int) -> tuple[np.ndarray, int]:
    """The ring that passes nearest, and the index of its nearest pixel."""
    contours, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    rings = [contour[:, 0] for contour in contours]
    distances = [np.hypot(*(ring - (x, y)).T) for ring in rings]
    best = int(np.argmin([ring.min() for ring in distances]))
    return rings[best], int(distances[best].argmin())


def _without_crumbs(changed: np.ndarray, before: np.ndarray) -> np.ndarray:
    """A pull makes no new parts and no new holes: only the largest of each stay."""
    for side in (True, False):
        count = cv2.connectedComponents((before == side).view(np.uint8), connectivity=4)[0] - 1
        _, parts, boxes, _ = cv2.connectedComponentsWithStats(
            (changed == side).view(np.uint8), connectivity=4
        )
        by_size = np.argsort(-boxes[1:, cv2.CC_STAT_AREA]) + 1
        if count and len(by_size) > count:
            changed = changed ^ np.isin(parts, by_size[count:])
    return changed


def stroke(shape: tuple[int, ...], points: np.ndarray, radius: float) -> np.ndarray:
    """What a round brush covers along the points."""
    canvas = np.zeros(shape, np.uint8)
    line = np.rint(np.vstack([points[:1], points])).astype(np.int32)
    cv2.polylines(canvas, [line], False, 1, max(round(2 * radius), 1))
    return canvas.view(bool)


def filled(shape: tuple[int, ...], corners: np.ndarray) -> np.ndarray:
    canvas = np.zeros(shape, np.uint8)
    cv2.fillPoly(canvas, [np.rint(corners).astype(np.int32)], 1)
    return canvas.view(bool)
