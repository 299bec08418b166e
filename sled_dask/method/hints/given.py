"""Hints as a person gives them, their places on a resized view, and their effect on the forests."""

import math
import numbers
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask.method.outline import Analysis
from sled_dask.method.prepare import Prepared
from sled_dask.method.prepare.pixels import to_lab
from sled_dask.method.scale import ScaleResult
from sled_dask.method.scale.outliers import outlier_scores
from sled_dask.method.scale.superpixels import describe


class Point(NamedTuple):
    x: int
    y: int
    is_lesion: bool


class Box(NamedTuple):
    left: int
    top: int
    right: int  #: exclusive, as is `bottom`
    bottom: int

    def holds(self, point: Point) -> bool:
        return self.left <= point.x < self.right and self.top <= point.y < self.bottom


class Hints(NamedTuple):
    box: Box | None
    points: tuple[Point, ...]
    is_tight: bool = False  #: whether the box touches the lesion on every side


def checked_hints(box: Any, points: Any, shape: tuple[int, ...], is_tight: bool = False) -> Hints:
    """Parse a box and points. Raise `UsageError` if malformed, off the picture or at odds."""
    hints = Hints(
        None if box is None else _box(box, shape),
        tuple(_point(point, shape) for point in _items(() if points is None else points, "points")),
        is_tight,
    )
    if is_tight and not hints.box:
        raise UsageError("tight says how a box lies; give the box too")
    for point in hints.points:
        if point._replace(is_lesion=not point.is_lesion) in hints.points:
            raise UsageError(f"the point ({point.x}, {point.y}) is given as both lesion and skin")
        if hints.box and point.is_lesion and not hints.box.holds(point):
            raise UsageError(
                f"the lesion point ({point.x}, {point.y}) is outside the box {tuple(hints.box)}"
            )
    return hints


def _box(given: Any, shape: tuple[int, ...]) -> Box:
    sides = _items(given, "box")
    if len(sides) != 4 or not all(map(_is_number, sides)):
        raise UsageError(f"box must be (left, top, right, bottom), not {given!r}")
    if max(sides) <= 1:
        raise UsageError(f"box must be in pixels, not in shares of the sides, but is {given!r}")
    box = Box(*(round(float(side)) for side in sides))
    if not (0 <= box.left < box.right <= shape[1] and 0 <= box.top < box.bottom <= shape[0]):
        raise UsageError(
            f"box must have left < right and top < bottom, and lie in the picture of "
            f"{shape[1]}x{shape[0]} pixels, but is {tuple(box)}"
        )
    return box


def _point(given: Any, shape: tuple[int, ...]) -> Point:
    parts = _items(given, "each of the points")
    if len(parts) != 3 or not all(map(_is_number, parts[:2])) or parts[2] not in (True, False):
        raise UsageError(f"each of the points must be (x, y, is_lesion), not {given!r}")
    point = Point(math.floor(parts[0]), math.floor(parts[1]), bool(parts[2]))
    if not Box(0, 0, shape[1], shape[0]).holds(point):
        raise UsageError(
            f"the point ({point.x}, {point.y}) is outside the picture of {shape[1]}x{shape[0]}"
        )
    return point


def _items(given: Any, name: str) -> list[Any]:
    try:
        return list(given)
    except TypeError:
        raise UsageError(f"{name} must be a tuple or a list, not {given!r}") from None


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def on_canvas(image: Prepared, shape: tuple[int, ...], x: float, y: float) -> np.ndarray:
    """Convert (x, y) of the input to a row and column of the view, resized to `shape`."""
    starts, stops = np.array([(part.start, part.stop) for part in image.input_view]).T
    return ((y, x) - starts) / (stops - starts) * shape


def corners_on_canvas(
    box: Box, image: Prepared, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    low = on_canvas(image, shape, box.left, box.top)
    high = on_canvas(image, shape, box.right, box.bottom)
    return low, high


def from_middle(box: Box, image: Prepared, shape: tuple[int, ...]) -> np.ndarray:
    """Map the distances down and across from the box's middle, which are 1 at the box's sides."""
    low, high = corners_on_canvas(box, image, shape)
    centres = np.indices(shape).T + 0.5
    return np.abs((2 * centres - low - high) / (high - low)).T.astype(np.float32)


def depth_in_ellipse(box: Box, image: Prepared, shape: tuple[int, ...]) -> np.ndarray:
    """Map the depth in the ellipse that fills the box: 1 in the middle, 0 on the ellipse."""
    return 1 - np.hypot(*from_middle(box, image, shape))


def retrained(analysis: Analysis, hints: Hints) -> Analysis:
    """Train the forests again, on what lies outside the box and on the regions clicked as skin."""
    scales = [_retrained(analysis, scale, hints) for scale in analysis.scales]
    return replace(analysis, scales=scales)


def _retrained(analysis: Analysis, scale: ScaleResult, hints: Hints) -> ScaleResult:
    image, settings = analysis.image, analysis.settings
    superpixels = describe(scale.labels, image.rgb)
    lesion = scale.lesion.copy()
    y, x = ((superpixels.centroids + 0.5) / scale.labels.shape * image.input_shape).T
    if box := hints.box:
        lesion = (box.left <= x) & (x < box.right) & (box.top <= y) & (y < box.bottom)
    for point in hints.points:
        clicked = np.hypot(x - point.x, y - point.y).argmin()
        if not (box and point.is_lesion):
            lesion[scale.regions == scale.regions[clicked]] = point.is_lesion
    rng = np.random.default_rng([settings.seed, scale.scale])
    scores = outlier_scores(to_lab(superpixels.colours[None])[0], ~lesion, settings, rng)
    return replace(scale, lesion=lesion, scores=scores.astype(np.float32))
