"""Correction of the outline by clicks. Each changes the vote, then bends the outline near it.

People click in the middle of what is wrong. So a click says more than which side its pixel is on:
the right outline lies about as far beyond it as the wrong one lies before it.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from sled_dask.masks.morphology import central_component, radius_of, resized, signed_distance
from sled_dask.method.hints.given import Hints, Point, on_canvas, retrained
from sled_dask.method.outline import Analysis, fine_shape
from sled_dask.method.outline.vote import candidates, vote
from sled_dask.method.prepare import Prepared

#: A click shows that the blobs' scores have misled, so they count only this much from then on.
TRUST = 0.6
#: What a blob loses if a click is on its wrong side. It loses less, the nearer the click is to
#: the middle of its difference from the outline that was clicked.
MISFIT = 6.0
#: The outline, grown or shrunk by these shares of its radius, is a candidate too, at a loss.
OFFSETS = (-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.35, 0.5)
OFFSET_LOSS = 2.0
#: A bend carries the outline this multiple of a click's distance past the click. Its width is
#: these multiples of that distance and of the region's radius.
OVERSHOOT = 0.8
WIDTH = 1.5
LEAST_WIDTH = 0.3


def outline_by_clicks(analysis: Analysis, points: Sequence[Point]) -> np.ndarray:
    """Outline the lesion by replaying the clicks in order: each corrects the outline before it."""
    image = analysis.image
    shape = analysis.scene.valid.shape
    blobs = [candidate.blob for candidate in analysis.candidates]
    scores = [candidate.score for candidate in analysis.candidates]
    region = np.zeros(fine_shape(analysis.image, analysis.scene), bool)
    if blobs:
        region = analysis.consensus(vote(blobs, np.array(scores))).region
    best = max(scores, default=0)
    shown = []
    margins = []
    for count, point in enumerate(points, 1):
        shown.append(resized(region, shape))
        margins.append(_wrongness(signed_distance(region), image, point))
        guided = retrained(analysis, Hints(None, tuple(points[:count])))
        fresh = candidates(guided.scene.maps[:1], analysis.extractor)
        offsets = _offsets(shown[-1])
        blobs += [candidate.blob for candidate in fresh] + offsets
        scores += [candidate.score for candidate in fresh] + [best - OFFSET_LOSS] * len(offsets)
        if blobs:
            clicks = list(zip(points, shown, strict=False))
            losses = [sum(_loss(blob, *click, image) for click in clicks) for blob in blobs]
            region = analysis.consensus(vote(blobs, TRUST * np.array(scores) - losses)).region
        for clicked, margin in zip(points, margins, strict=False):
            region = _bent(region, image, clicked, margin)
    return region


def bent(region: np.ndarray, image: Prepared, points: Sequence[Point]) -> np.ndarray:
    """Bend a region's outline past each click, without a new vote."""
    for point in points:
        region = _bent(region, image, point, _wrongness(signed_distance(region), image, point))
    return region


def _place(image: Prepared, shape: tuple[int, ...], point: Point) -> tuple[int, int]:
    y, x = on_canvas(image, shape, point.x + 0.5, point.y + 0.5).clip(0, np.subtract(shape, 1))
    return int(y), int(x)


def _wrongness(distance: np.ndarray, image: Prepared, point: Point) -> float:
    """Measure how far a point is on the wrong side of an outline; negative on the right side."""
    return float(distance[_place(image, distance.shape, point)]) * (1 if point.is_lesion else -1)


def _offsets(region: np.ndarray) -> list[np.ndarray]:
    distance = signed_distance(region)
    radius = radius_of(region)
    return [blob for share in OFFSETS if (blob := distance < share * radius).any()]


def _loss(blob: np.ndarray, point: Point, shown: np.ndarray, image: Prepared) -> float:
    place = _place(image, blob.shape, point)
    if blob[place] != point.is_lesion:
        return MISFIT
    if shown[place] == point.is_lesion:
        return 0.0
    difference = np.pad(blob ^ shown, 1).view(np.uint8)
    depth = cv2.distanceTransform(difference, cv2.DIST_L2, 3)[1:-1, 1:-1]
    return float(MISFIT * (1 - depth[place] / max(depth.max(), 1)))


def _bent(region: np.ndarray, image: Prepared, point: Point, margin: float) -> np.ndarray:
    """Push the outline past the point, if it is not there yet. `margin` is how wrong it was."""
    distance = signed_distance(region)
    radius = radius_of(region)
    if not region.any():
        distance[:] = min(region.shape) / 20
        margin = min(region.shape) / 20
    past = max(OVERSHOOT * min(margin, radius or margin), 1)
    push = _wrongness(distance, image, point) + past
    if push <= 0:
        return region
    y, x = _place(image, region.shape, point)
    rows, columns = np.ogrid[: region.shape[0], : region.shape[1]]
    width = WIDTH * push / 2 + LEAST_WIDTH * radius * min(1, abs(margin) / 2)
    bump = push * np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * width**2))
    return central_component(distance < (bump if point.is_lesion else -bump), 0.5)
