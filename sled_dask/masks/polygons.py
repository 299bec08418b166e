"""Fill a polygon into a mask, and trace a mask's lesions as polygons.

A pixel is inside a polygon if its centre is; OpenCV would add the whole edge.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.masks.morphology import jaccard

#: How often one polygon's edges may cross the rows of pixels.
MOST_CROSSINGS = 2_000_000
#: No corner is further from the origin.
FURTHEST = 1e7
#: A polygon may leave the outline by the first of these, in pixels, that keeps this Jaccard.
TOLERANCES = (1.0, 0.75)
OVERLAP = 0.99


def fill_polygon(mask: np.ndarray, corners: Sequence[float] | np.ndarray) -> None:
    """Fill a polygon into `mask`. `corners` are x, y, x, y, ..., from the picture's top left."""
    rows, xs = _crossings(corners_of(corners), len(mask))
    order = np.lexsort((xs, rows))
    columns = np.ceil(xs[order] - 0.5).clip(0, mask.shape[1]).astype(int)
    for row, start, stop in zip(rows[order][::2], columns[::2], columns[1::2], strict=True):
        mask[row, start:stop] = True


def corners_of(polygon: Sequence[float] | np.ndarray) -> np.ndarray:
    """Check a polygon's numbers, and return them as rows of (x, y)."""
    numbers = np.asarray(polygon, float).ravel()
    if len(numbers) < 6 or len(numbers) % 2 or not (np.abs(numbers) < FURTHEST).all():
        raise ImageError("a polygon needs three or more corners, each an x and a y")
    return numbers.reshape(-1, 2)


def _crossings(corners: np.ndarray, height: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the row and x of each point where an edge crosses a row's centre."""
    x0, y0 = corners.T
    x1, y1 = np.roll(corners, -1, axis=0).T
    first, stop = np.ceil(np.sort([y0, y1], axis=0) - 0.5).clip(0, height).astype(int)
    counts = stop - first
    if counts.sum() > MOST_CROSSINGS:
        raise ImageError(f"a polygon's edges cross more than {MOST_CROSSINGS:,} rows in all")
    edges = np.repeat(np.arange(len(corners)), counts)
    rows = first[edges] + np.arange(len(edges)) - (np.cumsum(counts) - counts)[edges]
    along = (rows + 0.5 - y0[edges]) / (y1 - y0)[edges]
    return rows, x0[edges] + along * (x1 - x0)[edges]


class Lesion(NamedTuple):
    """One connected component of a mask, cropped to its bounding box."""

    left: int
    top: int
    patch: np.ndarray  #: its mask within its box

    @property
    def box(self) -> list[int]:
        return [self.left, self.top, self.patch.shape[1], self.patch.shape[0]]

    @property
    def area(self) -> int:
        return int(np.count_nonzero(self.patch))

    def polygon(self) -> np.ndarray:
        """Trace (x, y) on the pixels' corners. Formats have no holes, so a slit leads to each."""
        rings = _rings(self.patch)
        for tolerance in TOLERANCES:
            polygon = _joined([_simplified(ring, tolerance) for ring in rings])
            drawn = np.zeros_like(self.patch)
            fill_polygon(drawn, polygon)
            if jaccard(drawn, self.patch) >= OVERLAP:
                break
        else:
            polygon = _joined(rings)
        return polygon + np.array([self.left, self.top])


def lesions_in(mask: np.ndarray) -> list[Lesion]:
    """List a mask's 8-connected components."""
    left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
    if not width:
        return []
    window = np.ascontiguousarray(mask[top : top + height, left : left + width])
    count, labels = cv2.connectedComponents(window.view(np.uint8))
    if count == 2:
        return [Lesion(left, top, window)]
    from scipy.ndimage import find_objects

    return [
        Lesion(left + columns.start, top + rows.start, labels[rows, columns] == label)
        for label, (rows, columns) in enumerate(find_objects(labels), 1)
    ]


def _rings(patch: np.ndarray) -> list[np.ndarray]:
    """Trace the contours, outer first. OpenCV traces centres, so half pixels give corners."""
    doubled = cv2.resize(patch.view(np.uint8), None, fx=2, fy=2, interpolation=cv2.INTER_NEAREST)
    contours, _ = cv2.findContours(doubled, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    rings = [(contour.reshape(-1, 2) + 1) // 2 for contour in contours]
    rings = [ring[(ring != np.roll(ring, 1, axis=0)).any(axis=1)] for ring in rings]
    outer = rings.pop(int(np.argmax(list(map(cv2.contourArea, rings)))))
    # In the order of rows, a hole would lie far from all those of the earlier batches.
    return [outer, *(rings[place] for place in np.random.default_rng(0).permutation(len(rings)))]


def _simplified(ring: np.ndarray, tolerance: float) -> np.ndarray:
    fewer = cv2.approxPolyDP(ring, tolerance, closed=True).reshape(-1, 2)
    return fewer if len(fewer) >= 3 else ring


def _joined(rings: list[np.ndarray]) -> np.ndarray:
    """Join the rings into one: the outer, with a detour to each hole, around it, and back."""
    if len(rings) == 1:
        return rings[0]
    corners = np.vstack(rings)
    starts = np.cumsum([0, *map(len, rings)])
    detours: dict[int, list[int]] = defaultdict(list)
    for hole, corner in enumerate(_slit_ends(corners, starts), 1):
        detours[corner] += [*range(starts[hole], starts[hole + 1]), ~starts[hole], ~corner]
    path = []
    ahead = list(range(starts[1]))[::-1]
    while ahead:
        corner = ahead.pop()
        path.append(max(corner, ~corner))  # A complement is a corner that is passed again.
        ahead += detours.get(corner, [])[::-1]
    return corners[path]


def _slit_ends(corners: np.ndarray, starts: np.ndarray) -> list[int]:
    """Find, for each hole, the nearest corner of the rings in the batches before its own.

    Each batch is as large as all before it, so there are few searches and the slits are short.
    """
    from scipy.spatial import KDTree

    ends: list[int] = []
    while (first := len(ends) + 1) < len(starts) - 1:
        batch = starts[:-1][first : 2 * first]
        ends += KDTree(corners[: starts[first]]).query(corners[batch])[1].tolist()
    return ends
