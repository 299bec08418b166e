"""SLIC superpixels within the valid area (Achanta et al., TPAMI 2012).

Centres start on a grid, and a pixel chooses among those of the 3 x 3 cells around its own.
Unlike a window around each centre, that gives loops over whole rows, which vectorise.
"""

import numpy as np

from sled_dask.masks.kernels import kernel
from sled_dask.masks.runs import LABEL, ROW, START, STOP, LabelImage, connected_parts

FAR = np.float32(1e30)


def slic(
    lab: np.ndarray,
    valid: np.ndarray,
    count: int,
    compactness: float,
    iterations: int,
) -> LabelImage:
    """Label each valid pixel with one of about `count` connected superpixels.

    `lab` is (height, width, 3) float32.
    """
    height, width = valid.shape
    step = max(4.0, float(np.sqrt(np.count_nonzero(valid) / count)))
    rows = max(1, round(height / step))
    columns = max(1, round(height * width / step**2 / rows))
    pull = (compactness / step) ** 2
    lab = np.ascontiguousarray(lab.transpose(2, 0, 1))  # A row of one channel is then contiguous.
    # Every other row and column is enough to move the centres.
    coarse_lab = np.ascontiguousarray(lab[:, ::2, ::2])
    coarse_valid = np.ascontiguousarray(valid[::2, ::2])

    cell_y = np.arange(0, height, 2, dtype=np.int32) * rows // height
    cell_x = np.arange(0, width, 2, dtype=np.int32) * columns // width
    centres, sizes = _centres(
        coarse_lab, coarse_valid, cell_y[:, None] * columns + cell_x, rows * columns
    )
    # A cell that is mostly invalid would make a sliver of a superpixel.
    alive = sizes >= min(sizes.max(), step**2 / 8)
    for _ in range(iterations - 1):
        nearest = _assign(coarse_lab, 2, centres, alive, rows, columns, pull)
        centres, sizes = _centres(coarse_lab, coarse_valid, nearest, rows * columns)
        alive &= sizes > 0
    nearest = _assign(lab, 1, centres, alive, rows, columns, pull)
    return absorb_fragments(nearest, valid, centres)


@kernel
def _centres(
    lab: np.ndarray, valid: np.ndarray, nearest: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Compute each cluster's mean (L, a, b, y, x) and size, from the coarse picture."""
    sums = np.zeros((count, 5), np.float32)
    sizes = np.zeros(count, np.int32)
    for y in range(valid.shape[0]):
        for x in range(valid.shape[1]):
            if valid[y, x]:
                k = np.uint32(nearest[y, x])
                sums[k, 0] += lab[0, y, x]
                sums[k, 1] += lab[1, y, x]
                sums[k, 2] += lab[2, y, x]
                sums[k, 3] += np.float32(2 * y)
                sums[k, 4] += np.float32(2 * x)
                sizes[k] += 1
    for k in range(count):
        for feature in range(5):
            sums[k, feature] /= max(sizes[k], 1)
    return sums, sizes


@kernel
def _assign(
    lab: np.ndarray,
    stride: int,
    centres: np.ndarray,
    alive: np.ndarray,
    rows: int,
    columns: int,
    pull: float,
) -> np.ndarray:
    """Find the nearest centre of each pixel, in a picture of every `stride`-th pixel."""
    _, height, width = lab.shape
    nearest = np.zeros((height, width), np.int32)
    best = np.full((height, width), FAR)
    spread = np.zeros((5, width), np.float32)
    names = np.empty(width, np.int32)
    for row in range(rows):
        top, bottom = -(-row * height // rows), -(-(row + 1) * height // rows)
        for other_row in range(max(row - 1, 0), min(row + 2, rows)):
            for shift in range(3):
                _spread(centres, alive, other_row, shift, columns, stride, pull, spread, names)
                _offer(lab, top, bottom, stride, np.float32(pull), spread, names, best, nearest)
    return nearest


@kernel
def _spread(
    centres: np.ndarray,
    alive: np.ndarray,
    row: int,
    shift: int,
    columns: int,
    stride: int,
    pull: float,
    spread: np.ndarray,
    names: np.ndarray,
) -> None:
    """Lay every third centre of a grid row along the pixel columns that it may claim.

    `spread` gets the centre's L, a, b and y, and the cost of the distance in x.
    """
    width = len(names)
    for x in range(width):
        spread[4, x] = FAR
    for column in range(shift, columns, 3):
        k = row * columns + column
        if not alive[k]:
            continue
        lightness, a, b, centre_y, centre_x = centres[k]
        left = max(-(-(column - 1) * width // columns), 0)
        right = min(-(-(column + 2) * width // columns), width)
        for x in range(np.uint64(left), np.uint64(right)):
            across = np.float32(x) * np.float32(stride) - centre_x
            spread[0, x], spread[1, x], spread[2, x], spread[3, x] = lightness, a, b, centre_y
            spread[4, x] = np.float32(pull) * across * across
            names[x] = k


@kernel
def _offer(
    lab: np.ndarray,
    top: int,
    bottom: int,
    stride: int,
    pull: float,
    spread: np.ndarray,
    names: np.ndarray,
    best: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """Assign each pixel of a band of rows to its column's centre, if that is the nearest so far.

    This is the hot loop. It vectorises because it has no branch, and because its indices are
    unsigned, so that numba does not test them for wrapping around.
    """
    for y in range(np.uint64(top), np.uint64(bottom)):
        position = np.float32(y) * np.float32(stride)
        for x in range(len(names)):
            lightness = lab[0, y, x] - spread[0, x]
            a = lab[1, y, x] - spread[1, x]
            b = lab[2, y, x] - spread[2, x]
            down = position - spread[3, x]
            cost = lightness * lightness + a * a + b * b + pull * down * down + spread[4, x]
            so_far = best[y, x]
            name = names[x]
            holder = nearest[y, x]
            nearest[y, x] = name if cost < so_far else holder
            best[y, x] = min(cost, so_far)


# SLIC's last step: making every superpixel one connected piece.


def absorb_fragments(nearest: np.ndarray, valid: np.ndarray, centres: np.ndarray) -> LabelImage:
    """Keep each cluster's largest piece, and give the others to a neighbour of like colour.

    An island of `valid` that is too small for a superpixel of its own gets no label.
    """
    nearest[~valid] = -1
    _, runs, pairs = LabelImage.of(nearest)
    piece = connected_parts(np.ascontiguousarray(runs[:, LABEL]), pairs)
    cluster, owner = _largest_pieces(runs, piece, len(centres))
    _adopt(owner, cluster, piece, pairs, centres)
    runs[:, LABEL] = owner.take(piece)
    labels = _paint(runs, *valid.shape)
    return LabelImage(labels, runs, pairs) if owner.min() >= 0 else LabelImage.of(labels)


@kernel
def _largest_pieces(
    runs: np.ndarray, piece: np.ndarray, clusters: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each piece's cluster, and its label if it is the cluster's largest (else -1)."""
    pieces = piece.max() + 1
    area = np.zeros(pieces, np.int32)
    cluster = np.empty(pieces, np.int32)
    for run in range(len(runs)):
        area[piece[run]] += runs[run, STOP] - runs[run, START]
        cluster[piece[run]] = runs[run, LABEL]
    largest = np.full(clusters, -1, np.int32)
    for p in range(pieces):
        if largest[cluster[p]] < 0 or area[p] > area[largest[cluster[p]]]:
            largest[cluster[p]] = p
    owner = np.full(pieces, -1, np.int32)
    label = 0
    for p in largest:
        if p >= 0:
            owner[p] = label
            label += 1
    return cluster, owner


@kernel
def _adopt(
    owner: np.ndarray,
    cluster: np.ndarray,
    piece: np.ndarray,
    pairs: np.ndarray,
    centres: np.ndarray,
) -> None:
    """Give ownerless pieces an owner, in waves that spread from the pieces that have one."""
    waiting = np.empty((len(pairs) + 1, 2), np.int32)
    count = 0
    for pair in range(len(pairs)):
        a, b = piece[pairs[pair, 0]], piece[pairs[pair, 1]]
        waiting[count, 0], waiting[count, 1] = a, b
        count += (a != b) & (min(owner[a], owner[b]) < 0)
    closest = np.full(len(owner), np.inf)
    while True:
        before = owner.copy()
        left = 0
        for pair in range(count):
            a, b = waiting[pair, 0], waiting[pair, 1]
            orphan, host = (a, b) if before[a] < 0 else (b, a)
            if before[host] < 0:
                waiting[left, 0], waiting[left, 1] = a, b
                left += 1
                continue
            if before[orphan] >= 0:
                continue
            distance = 0.0
            for channel in range(3):
                distance += (centres[cluster[a], channel] - centres[cluster[b], channel]) ** 2
            if distance < closest[orphan]:
                closest[orphan] = distance
                owner[orphan] = before[host]
        if left in (0, count):
            return
        count = left


@kernel
def _paint(runs: np.ndarray, height: int, width: int) -> np.ndarray:
    """Draw runs as a running sum of their steps. A loop over each would be mispredicted."""
    steps = np.zeros(height * width + 1, np.int16)
    for run in range(len(runs)):
        steps[np.uint64(runs[run, ROW] * width + runs[run, START])] += runs[run, LABEL] + 1
        steps[np.uint64(runs[run, ROW] * width + runs[run, STOP])] -= runs[run, LABEL] + 1
    label = -1
    for pixel in range(height * width):
        label += steps[pixel]
        steps[pixel] = label
    return steps[:-1].reshape(height, width)
