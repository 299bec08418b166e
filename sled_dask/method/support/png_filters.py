"""Undoing PNG's row filters. It lies beside the other kernels, to be compiled with them."""

import numpy as np

from sled_dask.method.support.kernels import kernel

NONE, SUB, UP, AVERAGE, PAETH = range(5)


@kernel
def unfilter(rows: np.ndarray) -> np.ndarray:
    """In place. Each row begins with the kind of prediction that was taken off its pixels."""
    above = np.zeros(rows.shape[1] - 1, np.uint8)
    for y in range(len(rows)):
        kind = rows[y, 0]
        row = rows[y, 1:]
        if kind == UP:  # Nearly all of a mask's rows are this or NONE, and this loop vectorises.
            for x in range(len(row)):
                row[x] += above[x]
        elif kind != NONE:
            left = 0
            corner = 0
            for x in range(len(row)):
                up = above[x] + 0  # as a signed word
                if kind == SUB:
                    guess = left
                elif kind == AVERAGE:
                    guess = (left + up) // 2
                else:
                    guess = _paeth(left, up, corner)
                left = (row[x] + guess) & 255
                corner = up
                row[x] = left
        above = row
    return rows


@kernel
def _paeth(left: int, up: int, corner: int) -> int:
    """The neighbour nearest to the plane through all three."""
    from_left = abs(up - corner)
    from_up = abs(left - corner)
    from_corner = abs(left + up - 2 * corner)
    if from_left <= min(from_up, from_corner):
        return left
    return up if from_up <= from_corner else corner
