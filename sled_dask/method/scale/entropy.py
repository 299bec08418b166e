"""Graph partitioning by minimising structural entropy (Section III-C, Eq. 1, Algorithm 1).

With t(X) = (vol(X) - cut(X)) / vol(G) * log2(vol(X) / vol(G)), the entropy is a constant plus
the sum of t over the modules, so every gain is a difference of t. Weights are divided by
vol(G) first; `inner` below is vol(X) - cut(X), twice the weight of the edges within X.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from sled_dask.masks.kernels import kernel
from sled_dask.masks.runs import find

#: Squared colour distance added at the spatial limit. It is too small to matter except in
#: flat areas, where it prefers near neighbours and keeps the graph sparse.
TIE_BREAK = np.float32(1e-4)
FORBIDDEN = np.float32(np.inf)
#: Gains below this are rounding noise, and following them could cycle.
LEAST_GAIN = 1e-13
END = -1


class Graph(NamedTuple):
    """A symmetric graph in compressed sparse rows."""

    starts: np.ndarray  #: (n + 1,) int32; node i's edges are starts[i]:starts[i + 1]
    targets: np.ndarray  #: int32
    weights: np.ndarray  #: float64


def build_graph(
    colours: np.ndarray, centroids: np.ndarray, limit: float, neighbours: int, scaling_rank: int
) -> Graph:
    """Join two nodes at most `limit` apart if either is among the other's nearest in colour.

    This is Section III-B, Eq. 2.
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
    """Find each row's k-th smallest finite value, or its largest if it has fewer, or 0.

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


def minimise_entropy(graph: Graph) -> np.ndarray:
    """Assign each node a module, by merging and refinement. Modules are named by a node index."""
    return refine(graph, merge(graph))


def merge(graph: Graph) -> np.ndarray:
    """Start from single nodes, and merge the best pair of modules while that lowers entropy."""
    return _merge(graph.starts, graph.targets.copy(), _shares(graph))


def refine(graph: Graph, modules: np.ndarray) -> np.ndarray:
    """Move nodes, in index order, to their best neighbouring module until none moves."""
    return _refine(graph.starts, graph.targets, _shares(graph), modules.astype(np.int32))


def _shares(graph: Graph) -> np.ndarray:
    return graph.weights / (graph.weights.sum() or 1.0)


@kernel
def term(volume: float, inner: float) -> float:
    """Compute t(X). An empty module, or one without edges, adds nothing."""
    return inner * math.log2(volume) if volume > 0 and inner > 0 else 0.0


@kernel
def joined_term(
    volume: float, inner: float, other_volume: float, other_inner: float, link: float
) -> float:
    """Compute t of the union of two modules, joined by edges of weight `link` (Eqs. 3 and 5)."""
    return term(volume + other_volume, inner + other_inner + 2 * link)


@kernel
def remaining_term(volume: float, inner: float, degree: float, link: float) -> float:
    """Compute t of a module without one node, whose edges to the rest weigh `link` (Eq. 4)."""
    return term(volume - degree, inner - 2 * link)


@kernel
def _degrees(starts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    degrees = np.zeros(len(starts) - 1)
    for node in range(len(degrees)):
        for edge in range(starts[node], starts[node + 1]):
            degrees[node] += weights[edge]
    return degrees


@kernel
def _merge(starts: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Merge modules greedily, with one candidate pair per module in a heap.

    A merge changes only the gains of pairs that include the new module, and its own entry
    covers those. So other entries are renewed only when they surface with a changed partner.
    """
    n = len(starts) - 1
    volume = _degrees(starts, weights)
    inner = np.zeros(n)
    own = np.zeros(n)
    parent = np.arange(n)
    edges = [np.arange(starts[node], starts[node + 1]) for node in range(n)]
    slot = np.full(n, END)
    changed = np.zeros(n, np.int64)  # the number of the last merge that each module was in
    merges = 0
    # Entries are (-gain, module, partner, link, merges then); at first all are out of date.
    heap = [(-np.inf, node, node, 0.0, -1) for node in range(n)]
    while heap:
        _, module, partner, link, made = heapq.heappop(heap)
        if parent[module] != module or changed[module] > max(made, 0):
            continue
        if changed[partner] <= made:
            merges += 1
            changed[module] = changed[partner] = merges
            parent[partner] = module
            volume[module] += volume[partner]
            inner[module] += inner[partner] + 2 * link
            own[module] = term(volume[module], inner[module])
            edges[module] = np.concatenate((edges[module], edges[partner]))
        edges[module] = _gather(module, edges[module], targets, weights, parent, slot)
        best = LEAST_GAIN
        best_edge = END
        for edge in edges[module]:
            other = targets[edge]
            joined = joined_term(
                volume[module], inner[module], volume[other], inner[other], weights[edge]
            )
            gain = own[module] + own[other] - joined
            if gain > best:
                best = gain
                best_edge = edge
        if best_edge != END:
            heapq.heappush(
                heap, (-best, module, np.int64(targets[best_edge]), weights[best_edge], merges)
            )
    return np.array([find(parent, node) for node in range(n)], np.int32)


@kernel
def _gather(
    module: int,
    edges: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    parent: np.ndarray,
    slot: np.ndarray,
) -> np.ndarray:
    """Sum a module's edges, in place, into one for each neighbouring module."""
    kept = 0
    for edge in edges:
        other = find(parent, np.int64(targets[edge]))
        if other == module:
            continue
        if slot[other] == END:
            slot[other] = edge
            targets[edge] = other
            edges[kept] = edge
            kept += 1
        else:
            weights[slot[other]] += weights[edge]
    for i in range(kept):
        slot[targets[edges[i]]] = END
    return edges[:kept]


@kernel
def _refine(
    starts: np.ndarray, targets: np.ndarray, weights: np.ndarray, modules: np.ndarray
) -> np.ndarray:
    n = len(modules)
    degree = _degrees(starts, weights)
    volume = np.zeros(n)
    inner = np.zeros(n)
    for node in range(n):
        volume[modules[node]] += degree[node]
        for edge in range(starts[node], starts[node + 1]):
            inner[modules[node]] += weights[edge] * (modules[targets[edge]] == modules[node])
    link = np.zeros(n)
    near = np.empty(n + 1, np.int32)
    moved = True
    while moved:
        moved = False
        for node in range(n):
            home = modules[node]
            count = 0
            for edge in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
                other = np.uint32(modules[np.uint32(targets[edge])])
                near[np.uint64(count)] = other
                count += (link[other] == 0) & (weights[edge] > 0)
                link[other] += weights[edge]
            goal = _best_move(home, degree[node], near[:count], link, volume, inner)
            if goal != home:
                volume[home] -= degree[node]
                inner[home] -= 2 * link[home]
                volume[goal] += degree[node]
                inner[goal] += 2 * link[goal]
                modules[node] = goal
                moved = True
            for i in range(count):
                link[near[i]] = 0
    return modules


@kernel
def _best_move(
    home: int,
    degree: float,
    near: np.ndarray,
    link: np.ndarray,
    volume: np.ndarray,
    inner: np.ndarray,
) -> int:
    leaving = term(volume[home], inner[home]) - remaining_term(
        volume[home], inner[home], degree, link[home]
    )
    best = LEAST_GAIN
    goal = home
    for other in near:
        if other != home:
            joined = joined_term(volume[other], inner[other], degree, 0.0, link[other])
            gain = leaving + term(volume[other], inner[other]) - joined
            if gain > best:
                best = gain
                goal = other
    return goal
