"""Partitioning a graph by minimising its structural entropy (Section III-C, Eq. 1, Algorithm 1).

With t(X) = (vol(X) - cut(X)) / vol(G) * log2(vol(X) / vol(G)), the entropy is a constant plus
the sum of t over the modules, so every gain is a difference of t. Weights are divided by
vol(G) first; `inner` below is vol(X) - cut(X), twice the weight of the edges within X.
"""

import heapq
import math

import numpy as np

from sled_dask.masks.kernels import kernel
from sled_dask.masks.runs import find
from sled_dask.method.scale.graph import Graph

#: Gains below this are rounding noise, and following them could cycle.
LEAST_GAIN = 1e-13
END = -1


def minimise_entropy(graph: Graph) -> np.ndarray:
    """Each node's module, after merging and refinement. Modules are named by a node index."""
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
    """t(X). An empty module, or one without edges, adds nothing."""
    return inner * math.log2(volume) if volume > 0 and inner > 0 else 0.0


@kernel
def joined_term(
    volume: float, inner: float, other_volume: float, other_inner: float, link: float
) -> float:
    """t of the union of two modules, with edges of weight `link` between them (Eqs. 3 and 5)."""
    return term(volume + other_volume, inner + other_inner + 2 * link)


@kernel
def remaining_term(volume: float, inner: float, degree: float, link: float) -> float:
    """t of a module without one of its nodes, whose edges to the rest weigh `link` (Eq. 4)."""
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
    """Greedy merging, with one offer per module in a heap.

    A merge changes only the gains of pairs that include the new module, and its own offer
    covers those. So other offers are renewed only when they surface with a changed partner.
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
    # Offers are (-gain, module, partner, link, merges then); at first all are out of date.
    offers = [(-np.inf, node, node, 0.0, -1) for node in range(n)]
    while offers:
        _, module, partner, link, made = heapq.heappop(offers)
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
                offers, (-best, module, np.int64(targets[best_edge]), weights[best_edge], merges)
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
