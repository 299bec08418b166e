"""The page's tools for mending an outline. Coordinates are in the canvas's pixels."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Annotated

import cv2
import msgspec
import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask.masks.morphology import components, dilate, fill_holes, radius_of, signed_distance
from sled_dask.method.hints import alternatives, guided_mask, lesion_at
from sled_dask.method.hints.given import Box, Hints
from sled_dask.method.outline import Analysis
from sled_dask.review.drafts import CanvasPoint

MOST_STEPS = 30
#: A click this many radii outside every lesion may be on another one. Beyond the second, it is.
NEAR = 0.3
FAR = 1.0
#: A click at this share of a lesion's greatest depth is in its middle.
MIDDLE = 0.7
#: One step wider multiplies the lesion's radius by this.
STEP = 1.08
#: A pull moves the border along these multiples of its length and of the lesion's radius, on
#: either side, but along no more than this share of the whole border.
REACH_BY_PULL = 1.5
REACH_BY_RADIUS = 0.6
MOST_REACH = 0.2
#: In pixels. It takes the border past the click, so that the click is on its new side.
PAST = 2


class NeedsBoxError(UsageError):
    """The error for a click that was to add a lesion, where only a box can."""


class Editor:
    """One photograph as the tools see it: SLED's analysis, with outlines at the canvas's size."""

    def __init__(self, canvas: tuple[int, int], analyse: Callable[[], Analysis]) -> None:
        self.canvas = canvas
        self.analyse = analyse  # The pen needs no analysis, so that waits until a tool does.

    @cached_property
    def analysis(self) -> Analysis:
        return self.analyse()

    def in_box(self, box: Box, is_tight: bool) -> np.ndarray:
        return guided_mask(self.analysis, Hints(box, (), is_tight))

    def alternatives(self, automatic: np.ndarray) -> list[np.ndarray]:
        return alternatives(self.analysis, automatic)

    def further_lesion(self, mask: np.ndarray, x: int, y: int) -> np.ndarray | None:
        """Outline a lesion that holds the point and lies apart from `mask`; None if none does."""
        found = lesion_at(self.analysis, x, y)
        if found is None or not found[y, x] or found.mean() > 0.5:
            return None
        return None if (dilate(found, 1) & mask).any() else found


class Offset(msgspec.Struct, tag="offset"):
    steps: int

    def apply(self, mask: np.ndarray, _editor: Editor) -> np.ndarray:
        if not mask.any():
            raise UsageError("there is no outline yet; draw a box around the lesion")
        if abs(self.steps) > MOST_STEPS:
            raise UsageError("it goes no further; draw a box around the lesion")
        moved = offset(mask, self.steps)
        if not moved.any():
            raise UsageError("it cannot be any tighter")
        return moved


class BoxTool(msgspec.Struct, tag="box"):
    """A box whose lesion replaces those that it overlaps or that lie in the box, or `adds` one."""

    corners: tuple[CanvasPoint, CanvasPoint]
    adds: bool = False
    tight: bool = False

    def apply(self, mask: np.ndarray, editor: Editor) -> np.ndarray:
        size = np.array(mask.shape[::-1])
        left, top = np.min(self.corners, axis=0).clip(0, size - 1).astype(int).tolist()
        right, bottom = (np.max(self.corners, axis=0).clip(0, size - 1).astype(int) + 1).tolist()
        lesion = editor.in_box(Box(left, top, right, bottom), self.tight)
        if self.adds:
            return mask | lesion
        parts = components(mask)
        areas = np.bincount(parts.ravel())
        boxed = np.bincount(parts[top:bottom, left:right].ravel(), minlength=len(areas))
        is_replaced = 2 * boxed > areas
        is_replaced[parts[lesion]] = True
        return lesion | (mask & ~is_replaced[parts])


class Click(msgspec.Struct, tag="click"):
    """A click. It pulls the border; on a further lesion it adds that; in one's middle, removes it.

    One that `adds` does nothing else.
    """

    place: CanvasPoint
    adds: bool = False

    def apply(self, mask: np.ndarray, editor: Editor) -> np.ndarray:
        x, y = np.clip(self.place, 0, np.subtract(mask.shape[::-1], 1)).astype(int).tolist()
        distance = signed_distance(mask)
        if mask[y, x] and not self.adds:
            parts = components(mask)
            part = parts == parts[y, x]
            is_in_middle = distance[y, x] < MIDDLE * distance[part].min()
            return _without(mask, part) if is_in_middle else pulled(mask, x, y)
        radii = distance[y, x] / radius_of(mask) if mask.any() and not self.adds else math.inf
        if radii > NEAR and (found := editor.further_lesion(mask, x, y)) is not None:
            return mask | found
        if radii > FAR:
            raise NeedsBoxError("no lesion stands out there. To add one, drag a box around it")
        return pulled(mask, x, y)


def _without(mask: np.ndarray, part: np.ndarray) -> np.ndarray:
    rest = mask & ~part
    if not rest.any():
        raise UsageError("click where the border should be. Clear, under More, removes it all")
    return rest


class Brush(msgspec.Struct, tag="brush"):
    points: Annotated[list[CanvasPoint], msgspec.Meta(min_length=1)]
    radius: Annotated[float, msgspec.Meta(gt=0, le=2000)]
    erases: bool = False

    def apply(self, mask: np.ndarray, _editor: Editor) -> np.ndarray:
        covered = stroke(mask.shape, np.array(self.points) - 0.5, self.radius)
        return mask & ~covered if self.erases else mask | covered


class Pen(msgspec.Struct, tag="pen"):
    points: Annotated[list[CanvasPoint], msgspec.Meta(min_length=3)]
    erases: bool = False

    def apply(self, mask: np.ndarray, _editor: Editor) -> np.ndarray:
        enclosed = filled(mask.shape, np.array(self.points) - 0.5)
        return mask & ~enclosed if self.erases else mask | enclosed


Tool = Offset | BoxTool | Click | Brush | Pen


def offset(mask: np.ndarray, steps: int) -> np.ndarray:
    """Grow each lesion by `steps`, or shrink it if negative, by a share of its own radius.

    Holes stay as they are.
    """
    parts = components(mask)
    moved = np.zeros_like(mask)
    for label, window in enumerate(_windows(parts, STEP**steps), 1):
        part = parts[window] == label
        whole = fill_holes(part)
        holes = whole & ~part
        moved[window] |= _offset(whole, radius_of(whole) * (STEP**steps - 1)) & ~holes
    return moved


def _windows(parts: np.ndarray, growth: float) -> list[tuple[slice, slice]]:
    """List a bounding window for each part, with room for it to grow."""
    _, _, boxes, _ = cv2.connectedComponentsWithStats((parts > 0).view(np.uint8), connectivity=4)
    windows = []
    for left, top, width, height, _ in boxes[1:].tolist():
        room = 4 + math.ceil(1.1 * math.sqrt(width * height / math.pi) * max(growth - 1, 0))
        rows = slice(max(top - room, 0), top + height + room)
        columns = slice(max(left - room, 0), left + width + room)
        windows.append((rows, columns))
    return windows


def _offset(part: np.ndarray, pixels: float) -> np.ndarray:
    beyond = ~part if pixels > 0 else part
    distance = cv2.distanceTransform(beyond.view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_5)
    return distance <= pixels if pixels > 0 else distance > -pixels


def pulled(mask: np.ndarray, x: int, y: int) -> np.ndarray:
    """Pull the nearest stretch of the border to the point, like a thread. The rest stays."""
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
    return _without_fragments(changed, mask)


def _nearest_border(mask: np.ndarray, x: int, y: int) -> tuple[np.ndarray, int]:
    """Find the contour that passes nearest to the point, and the index of its nearest pixel."""
    contours, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    rings = [contour[:, 0] for contour in contours]
    distances = [np.hypot(*(ring - (x, y)).T) for ring in rings]
    best = int(np.argmin([ring.min() for ring in distances]))
    return rings[best], int(distances[best].argmin())


def _without_fragments(changed: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Keep only the largest parts and holes, as many as before, so that a pull adds none."""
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
    """Rasterise the stroke of a round brush along the points."""
    canvas = np.zeros(shape, np.uint8)
    line = np.rint(np.vstack([points[:1], points])).astype(np.int32)
    cv2.polylines(canvas, [line], False, 1, max(round(2 * radius) - 1, 1))  # OpenCV adds a pixel.
    return canvas.view(bool)


def filled(shape: tuple[int, ...], corners: np.ndarray) -> np.ndarray:
    canvas = np.zeros(shape, np.uint8)
    cv2.fillPoly(canvas, [np.rint(corners).astype(np.int32)], 1)
    return canvas.view(bool)
