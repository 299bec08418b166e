"""Label images as horizontal runs, and the connected components of runs and graphs.

There are a tenth as many runs as pixels.
"""

from typing import NamedTuple, Self

import numpy as np

from sled_dask.masks.kernels import kernel

ROW, START, STOP, LABEL = range(4)


class LabelImage(NamedTuple):
    labels: np.ndarray  #: counted from 0, and -1 for none
    runs: np.ndarray  #: neighbours in a row may have the same label
    touching: np.ndarray  #: pairs of runs

    @classmethod
    def of(cls, labels: np.ndarray) -> Self:
        runs = find_runs(labels)
        return cls(labels, runs, touching_runs(runs))


@kernel
def find_runs(labels: np.ndarray) -> np.ndarray:
    """List the runs as (row, start, stop, label) in reading order, without negative labels."""
    height, width = labels.shape
    runs = np.empty((height * width, 4), np.int32)
    starts = np.zeros(width + 1, np.int32)
    count = 0
    for y in range(height):
        found = 1
        for x in range(1, width):  # Without a branch: the ends of runs cannot be predicted.
            starts[np.uint64(found)] = x
            found += labels[y, x] != labels[y, x - 1]
        starts[found] = width
        for i in range(found):
            label = labels[y, starts[i]]
            runs[count, ROW], runs[count, LABEL] = y, label
            runs[count, START], runs[count, STOP] = starts[i], starts[i + 1]
            count += label >= 0
    return runs[:count]


@kernel
def touching_runs(runs: np.ndarray) -> np.ndarray:
    """List the pairs of runs that share an edge."""
    pairs = np.empty((3 * len(runs) + 1, 2), np.int32)
    count = 0
    for run in range(1, len(runs)):
        pairs[count, 0], pairs[count, 1] = run - 1, run
        count += (runs[run - 1, ROW] == runs[run, ROW]) & (runs[run - 1, STOP] == runs[run, START])
    # Walk each row against the next one, always leaving the run that ends first.
    upper, lower = 0, 0
    while lower < len(runs):
        gap = runs[lower, ROW] - runs[upper, ROW]
        overlap = min(runs[upper, STOP], runs[lower, STOP]) > max(
            runs[upper, START], runs[lower, START]
        )
        pairs[count, 0], pairs[count, 1] = upper, lower
        count += (gap == 1) & overlap
        upper_ends = (gap > 1) | ((gap == 1) & (runs[upper, STOP] < runs[lower, STOP]))
        upper += upper_ends
        lower += not upper_ends
    return pairs[:count]


@kernel
def find(parent: np.ndarray, item: int) -> int:
    """Find the root of `item`'s set in a union-find forest, halving the path on the way."""
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item


@kernel
def connected_parts(group: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Label the connected components of items, joining the `pairs` that share a `group`."""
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
