"""The superpixel graph (Section III-B, Eq. 2): K nearest in colour, within a spatial limit."""

from typing import NamedTuple

import numpy as np

from sled_dask.masks.kernels import kernel

#: Squared colour distance added at the spatial limit. It is too small to matter except in
#: flat areas, where it prefers near neighbours and keeps the graph sparse.
TIE_BREAK = np.float32(1e-4)
FORBIDDEN = np.float32(np.inf)


class Graph(NamedTuple):
    """A symmetric graph in compressed sparse rows."""

    starts: np.ndarray  #: (n + 1,) int32; node i's edges are starts[i]:starts[i + 1]
    targets: np.ndarray  #: int32
    weights: np.ndarray  #: float64


def build_graph(
    colours: np.ndarray, centroids: np.ndarray, limit: float, neighbours: int, scaling_rank: int
) -> Graph:
    """Join two nodes at most `limit` apart if either is among the other's nearest in colour.

    An edge weighs exp(-d^2 / (sigma_i sigma_j)), where sigma_i is the colour distance from i
    to its `scaling_rank`-th nearest allowed node (Zelnik-Manor and Perona, 2004).
    """
    features = np.ascontiguousarray(np.hstack([colours, centroids]).T, dtype=np.float32)
    squared = _squared_distances(features, np.float32(limit**2))
    half = max(1, len(colours) // 2)
    reach = _kth_smallest(squared, min(neighbours, half))
    same = scaling_rank == neighbours
    sigma = np.sqrt(reach if same else _kth_smallest(squared, min(scaling_rank, half)))
    starts, targets, exponents = _edges(squared, reach, sigma)
    return Graph(starts, targets, np.exp(-exponents))


@kernel
def _squared_distances(features: np.ndarray, squared_limit: float) -> np.ndarray:
    n = features.shape[1]
    squared = np.empty((n, n), np.float32)
    tie_break = TIE_BREAK / squared_limit
    for i in range(n):
        red, green, blue, y, x = features[:, i]
        for j in range(n):
            r, g, b = features[0, j] - red, features[1, j] - green, features[2, j] - blue
            down, across = features[3, j] - y, features[4, j] - x
            apart = down * down + across * across
            colour = r * r + g * g + b * b + tie_break * apart
            squared[i, j] = colour if apart <= squared_limit else FORBIDDEN
        squared[i, i] = FORBIDDEN
    return squared


@kernel
def _kth_smallest(squared: np.ndarray, k: int) -> np.ndarray:
    """Each row's k-th smallest finite value, or its largest if it has fewer, or 0.

    Positive floats sort as their bits do, so this bisects on the bits until k values lie
    below. Counting vectorises, which makes that several times faster than quickselect.
    """
    bits = squared.view(np.int32)
    found = np.zeros(len(bits), np.int32)
    for i in range(len(bits)):
        low, high = 0, 0x7F7FFFFF  # the largest finite float32
        while low < high:
            middle = np.int32((low + high) // 2)
            count = np.int32(0)
            for j in range(len(bits)):
                count = np.int32(count + np.int32(bits[i, j] <= middle))
            low = middle + 1 if count < k else (middle if count == k else low)
            high = high if count < k else middle
        bound = np.int32(high)
        largest = np.int32(0)
        for j in range(len(bits)):
            largest = max(largest, bits[i, j] if bits[i, j] <= bound else np.int32(0))
        found[i] = largest
    return found.view(np.float32)


@kernel
def _edges(
    squared: np.ndarray, reach: np.ndarray, sigma: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n = len(squared)
    starts = np.zeros(n + 1, np.int32)
    targets = np.empty(n * n + 1, np.int32)
    count = 0
    for i in range(n):
        own = reach[i]
        for j in range(n):
            targets[np.uint64(count)] = j
            count += squared[i, j] <= max(own, reach[j])
        starts[i + 1] = count
    exponents = np.empty(count)
    for i in range(n):
        for edge in range(starts[i], starts[i + 1]):
            j = targets[edge]
            exponents[edge] = squared[i, j] / max(sigma[i] * sigma[j], 1e-12)
    return starts, targets[:count].copy(), exponents
