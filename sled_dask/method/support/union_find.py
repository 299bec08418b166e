"""Disjoint sets, for the kernels that join pieces of a picture or of a graph."""

import numpy as np

from sled_dask.method.support.kernels import kernel


@kernel
def find(parent: np.ndarray, item: int) -> int:
    """The root of `item`'s set, halving the path on the way."""
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item


@kernel
def connected_parts(group: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Number the parts that form where touching `pairs` of items share a `group`."""
    parent = np.arange(len(group))
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        if group[a] == group[b]:
            root_a, root_b = find(parent, np.int64(a)), find(parent, np.int64(b))
            parent[max(root_a, root_b)] = min(root_a, root_b)
    # A parent comes before its children, so one pass in order numbers everything.
    part = np.empty(len(group), np.int32)
    parts = 0
    for item in range(len(group)):
        if parent[item] == item:
            part[item] = parts
            parts += 1
        else:
            part[item] = part[parent[item]]
    return part
