"""A mask as the spans of its lesion: one or two a row, where it has thousands of pixels."""

from typing import NamedTuple, Self

import numpy as np

from sled_dask.method.support.kernels import kernel
from sled_dask.method.support.runs import LABEL, ROW, START
from sled_dask.method.support.shapes import extent

#: So many rows stay in the processor's cache.
STRIP = 64


class Spans(NamedTuple):
    shape: tuple[int, ...]
    #: Where each span starts and stops, in turn. Pixels are counted in reading order.
    edges: np.ndarray

    @classmethod
    def of(cls, mask: np.ndarray) -> Self:
        rows, columns = extent(mask.view(np.uint8))
        lesion = mask[rows, columns]
        stride = lesion.shape[1] + 1
        places = [np.empty(0, np.int64)]
        for top in range(0, len(lesion), STRIP):
            changes = np.diff(lesion[top : top + STRIP], prepend=False, append=False)
            places.append(np.flatnonzero(changes) + top * stride)
        y, x = np.divmod(np.concatenate(places), stride)
        return cls.of_crossings(mask.shape, rows.start + y, columns.start + x)

    @classmethod
    def of_crossings(cls, shape: tuple[int, ...], y: np.ndarray, x: np.ndarray) -> Self:
        """From where each row's spans start and stop. One that ends a row may go on in the next."""
        edges, times = np.unique(y * shape[1] + x, return_counts=True)
        return cls(shape, edges[times == 1])

    @classmethod
    def of_runs(cls, shape: tuple[int, ...], runs: np.ndarray) -> Self:
        """The inverse of `runs`."""
        starts = runs[:, ROW].astype(np.int64) * shape[1] + runs[:, START]
        changes = np.diff(runs[:, LABEL], prepend=0, append=0)
        return cls(shape, np.append(starts, shape[0] * shape[1])[changes != 0])

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def area(self) -> int:
        return int((self.edges[1::2] - self.edges[::2]).sum())

    def overlap(self, other: "Spans") -> int:
        """The pixels that both have."""
        edges = np.sort(np.concatenate([self.edges, other.edges]), kind="stable")
        in_both = self.holds(edges[:-1]) & other.holds(edges[:-1])
        return int(np.diff(edges)[in_both].sum())

    def holds(self, places: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, places, side="right") % 2 == 1

    def runs(self) -> np.ndarray:
        """Those of lesion and of skin, as `find_runs` gives them."""
        width = self.shape[1]
        inner = self.edges[self.edges % width > 0]
        starts = np.sort(np.concatenate([np.arange(0, self.size, width), inner]), kind="stable")
        rows, columns = np.divmod(starts, width)
        stops = columns + np.diff(starts, append=self.size)
        return np.column_stack([rows, columns, stops, self.holds(starts)]).astype(np.int32)

    def mask(self) -> np.ndarray:
        return self.levels(1).view(bool)

    def levels(self, lesion: int, margin: int = 0) -> np.ndarray:
        """8-bit pixels, with `margin` more zeros before each row."""
        height, width = self.shape
        levels = np.zeros((height, margin + width), np.uint8)
        _paint(levels, self.edges, margin, lesion)
        return levels


@kernel
def _paint(levels: np.ndarray, edges: np.ndarray, margin: int, lesion: int) -> None:
    width = levels.shape[1] - margin
    for span in range(0, len(edges), 2):
        start, stop = edges[span], edges[span + 1]
        for y in range(start // width, (stop - 1) // width + 1):
            left = max(start - y * width, 0)
            right = min(stop - y * width, width)
            levels[y, margin + left : margin + right] = lesion
