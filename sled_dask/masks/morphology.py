"""Operations on binary masks: morphology, components, distances, resizing and overlap."""

import functools
import math

import cv2
import numpy as np


def disc(radius: float) -> np.ndarray:
    return _disc(2 * max(round(radius), 0) + 1)


@functools.cache
def _disc(side: int) -> np.ndarray:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (side, side))


def dilate(mask: np.ndarray, radius: float) -> np.ndarray:
    return cv2.dilate(mask.view(np.uint8), disc(radius)).view(bool)


def opening(mask: np.ndarray, radius: float) -> np.ndarray:
    return cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_OPEN, disc(radius)).view(bool)


def components(mask: np.ndarray) -> np.ndarray:
    """Label the 4-connected components; 0 is the background."""
    return cv2.connectedComponents(mask.view(np.uint8), connectivity=4)[1]


def fill_holes(mask: np.ndarray) -> np.ndarray:
    """Fill all background that has no 4-connected path to the picture's edge."""
    framed = cv2.copyMakeBorder(mask.view(np.uint8), 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=0)
    cv2.floodFill(framed, None, (0, 0), 2)
    return framed[1:-1, 1:-1] != 2


def convex_hull(mask: np.ndarray) -> np.ndarray:
    hull = np.zeros(mask.shape, np.uint8)
    contours, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    if contours:
        cv2.fillConvexPoly(hull, cv2.convexHull(np.vstack(contours)), 1)
    return hull.view(bool)


def signed_distance(mask: np.ndarray) -> np.ndarray:
    """Compute the distance from the outline, negative inside. The image's edge is no outline."""
    outside, inside = (
        cv2.distanceTransform(m.view(np.uint8), cv2.DIST_L2, 3) for m in (~mask, mask)
    )
    return (outside - inside).clip(-max(mask.shape), max(mask.shape))


def field_edge(valid: np.ndarray) -> np.ndarray:
    """Mark the pixels at the picture's edge, or in or next to its invalid area."""
    edge = ~valid if valid.all() else dilate(~valid, 1)
    edge[0] = edge[-1] = edge[:, 0] = edge[:, -1] = True
    return edge


def resized(mask: np.ndarray, shape: tuple[int, ...], how: int = cv2.INTER_LINEAR) -> np.ndarray:
    """Resize a mask as zeros and ones, by one of OpenCV's interpolations."""
    return cv2.resize(mask.view(np.uint8), shape[1::-1], interpolation=how).view(bool)


def finely_resized(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Resize a mask through 256 levels, which rounds less and so keeps its border in place."""
    return cv2.resize(np.negative(mask.view(np.uint8)), shape[::-1]) > 127


def jaccard(a: np.ndarray, b: np.ndarray) -> float:
    """Compute the intersection over union of two masks; 1 if both are empty."""
    union = int(np.count_nonzero(a | b))
    return int(np.count_nonzero(a & b)) / union if union else 1.0


def radius_of(mask: np.ndarray) -> float:
    """Compute the radius of a disc with the mask's area."""
    return math.sqrt(np.count_nonzero(mask) / math.pi)


def extent(levels: np.ndarray) -> tuple[slice, slice]:
    """Find the bounding box of the non-zero pixels, as slices, in a quarter of OpenCV's time."""
    rows = np.flatnonzero(levels.max(axis=1))
    if not len(rows):
        return slice(0, 0), slice(0, 0)
    columns = np.flatnonzero(levels[rows[0] : rows[-1] + 1].max(axis=0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


def surrounding_window(mask: np.ndarray, margin: float) -> tuple[slice, slice]:
    """Find a small mask's bounding box with at least a margin around it, as slices."""
    more = int(margin) + 2
    rows, columns = (slice(max(one.start - more, 0), one.stop + more) for one in extent(mask))
    return rows, columns


def rim(array: np.ndarray) -> np.ndarray:
    """Return the values along the picture's edge."""
    return np.concatenate([array[0], array[-1], array[:, 0], array[:, -1]])


@functools.lru_cache(maxsize=4)
def off_centre(height: int, width: int) -> np.ndarray:
    """Map the distance from the centre: 1 at the middle of each edge, 1.41 in a corner."""
    y, x = np.linspace(-1, 1, height)[:, None], np.linspace(-1, 1, width)
    distance = np.hypot(y, x).astype(np.float32)
    distance.flags.writeable = False
    return distance


def central_component(mask: np.ndarray, sigma: float) -> np.ndarray:
    """Fill holes, and keep the part with the largest sum of a centred Gaussian.

    `sigma` is a share of the longer side (Zortea et al., 2017).
    """
    filled = fill_holes(mask)
    labels = components(filled)
    if labels.max() <= 1:
        return filled
    rows, columns = (cv2.getGaussianKernel(side, sigma * max(mask.shape)) for side in mask.shape)
    sums = np.bincount(labels[filled], (rows * columns.T)[filled])
    return labels == 1 + sums[1:].argmax()
