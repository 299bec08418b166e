"""Cut one outline from the fused map: by the paper's threshold, or by the best of several."""

import math

import cv2
import numpy as np

from sled_dask.masks.morphology import field_edge, opening, resized

# Generalized histogram thresholding (Section III-D; Barron, 2020, arXiv 2007.07350).


BINS = 255


def ght(counts: np.ndarray, positions: np.ndarray, tau: float) -> int:
    """Find the last bin below GHT's threshold, for nu -> infinity and kappa -> 0.

    In that limit both classes have the variance tau^2, and omega has no effect. What is left
    is Otsu's criterion, plus a term that favours unequal classes and vanishes as tau -> 0.
    """
    share = counts / counts.sum()
    below = np.cumsum(share)[:-1].clip(1e-12, 1 - 1e-12)
    above = 1 - below
    offset = np.cumsum(share * (positions - share @ positions))[:-1]
    between = offset**2 / (below * above)
    balance = below * np.log(below) + above * np.log(above)
    return int(np.argmax(between + 2 * tau**2 * balance))


def ght_threshold(scores: np.ndarray, tau: float) -> float:
    """Compute GHT's threshold for `scores` in 0..1: a score above it is lesion."""
    counts = np.bincount((scores * BINS).astype(np.uint8), minlength=BINS)
    if np.count_nonzero(counts) < 2:
        return 1.0
    return (ght(counts, (np.arange(len(counts)) + 0.5) / BINS, tau) + 1) / BINS


# Choosing the lesion among the blobs that nested thresholds cut from the fused map.
#
# One global threshold joins a small lesion to any shadow, ruler or hair beside it. At some other
# threshold the lesion stands alone, and is known by being central, compact and sharply edged.


#: Blobs are sought in a map of this size, which is as fine as the superpixels are.
SIZE = (128, 96)
THRESHOLDS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
#: In pixels of that map: the least area of a blob, and the least radius of any part of it.
SMALLEST_BLOB = 8
THINNEST = 2
#: A blob's score is the log of a product of its features, with these powers.
AREA = 0.5
SOLIDITY = 3.0
SHARPNESS = 0.6
#: Less these penalties: for lying off centre, along the field's edge, or at an extreme threshold.
OFF_CENTRE = 3.0
CONTACT = 3.0
EXTREME = 3.0


def best_blob(scores: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Find the most lesion-like blob of `scores`, without holes; empty if there is none."""
    small = cv2.GaussianBlur(cv2.resize(scores, SIZE, interpolation=cv2.INTER_AREA), (0, 0), 0.8)
    slope = np.hypot(cv2.Sobel(small, -1, 1, 0), cv2.Sobel(small, -1, 0, 1))
    edge = field_edge(resized(valid, small.shape, cv2.INTER_NEAREST))
    best = -math.inf
    chosen = []
    for threshold in THRESHOLDS:
        above = opening(small > threshold, THINNEST).view(np.uint8)
        for contour in cv2.findContours(above, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]:
            if cv2.contourArea(contour) < SMALLEST_BLOB:
                continue
            score = _shape_score(contour) + _edge_score(contour, slope, edge)
            score -= EXTREME * (threshold - 0.5) ** 2
            if score > best:
                best = score
                chosen = [contour]
    blob = cv2.drawContours(np.zeros(small.shape, np.uint8), chosen, -1, 255, cv2.FILLED)
    return cv2.resize(blob, scores.shape[::-1]) > 127


def _shape_score(contour: np.ndarray) -> float:
    moments = cv2.moments(contour)
    area = moments["m00"]
    solidity = area / cv2.contourArea(cv2.convexHull(contour))
    x, y = 2 * moments["m10"] / area / SIZE[0] - 1, 2 * moments["m01"] / area / SIZE[1] - 1
    return AREA * math.log(area) + SOLIDITY * math.log(solidity) - OFF_CENTRE * (x * x + y * y)


def _edge_score(contour: np.ndarray, slope: np.ndarray, edge: np.ndarray) -> float:
    x, y = contour[:, 0].T
    free = ~edge[y, x]
    length = int(np.count_nonzero(free))
    sharpness = float(slope[y, x][free].sum()) / max(length, 1)
    return SHARPNESS * math.log(sharpness + 0.01) - CONTACT * (1 - length / len(free))
