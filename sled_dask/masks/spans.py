"""Full-size masks as spans: one or two a row, where a row has thousands of pixels."""

import functools
from typing import NamedTuple, Self

import cv2
import numpy as np

from sled_dask.masks.kernels import kernel
from sled_dask.masks.morphology import components, extent, fill_holes
from sled_dask.masks.runs import LABEL, ROW, START, STOP, connected_parts, find_runs, touching_runs

View = tuple[slice, slice]


#: So many rows stay in the processor's cache.
STRIP = 64


class Spans(NamedTuple):
    """A binary mask, stored as the starts and stops of its runs of lesion."""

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
        """Build spans from their starts and stops in each row. A span may go on in the next row."""
        edges, times = np.unique(y * shape[1] + x, return_counts=True)
        return cls(shape, edges[times == 1])

    @classmethod
    def of_runs(cls, shape: tuple[int, ...], runs: np.ndarray) -> Self:
        """Build spans from runs of lesion and skin; the inverse of `runs`."""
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
        """Count the pixels that are in both masks."""
        edges = np.sort(np.concatenate([self.edges, other.edges]), kind="stable")
        in_both = self.holds(edges[:-1]) & other.holds(edges[:-1])
        return int(np.diff(edges)[in_both].sum())

    def holds(self, places: np.ndarray) -> np.ndarray:
        """Tell which of the flat pixel indices `places` are in the mask."""
        return np.searchsorted(self.edges, places, side="right") % 2 == 1

    def runs(self) -> np.ndarray:
        """List the runs of lesion and of skin, as `find_runs` does."""
        width = self.shape[1]
        inner = self.edges[self.edges % width > 0]
        starts = np.sort(np.concatenate([np.arange(0, self.size, width), inner]), kind="stable")
        rows, columns = np.divmod(starts, width)
        stops = columns + np.diff(starts, append=self.size)
        return np.column_stack([rows, columns, stops, self.holds(starts)]).astype(np.int32)

    def mask(self) -> np.ndarray:
        return self.levels(1).view(bool)

    def levels(self, lesion: int, margin: int = 0) -> np.ndarray:
        """Draw the mask in 8 bits, as 0 and `lesion`, with `margin` zeros before each row."""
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


# From the working size to the input's. Only the pixels along the outline are computed.


HALF = 128
#: Two neighbours' weights sum to this. The arithmetic is that of OpenCV's linear resizing.
WHOLE = 2048
SKIN, MIXED, LESION = range(3)
#: For each new pixel along a side: the padded old one before it, and the weight of the one after.
Neighbours = tuple[np.ndarray, np.ndarray]


def to_input_size(region: np.ndarray, shape: tuple[int, int], view: View) -> Spans:
    """Resize a region of the `view` smoothly. It stays one 4-connected region without holes."""
    if region.shape == shape:
        filled = fill_holes(region)
        spans = Spans(shape, np.flatnonzero(np.diff(filled.ravel(), prepend=False, append=False)))
        return spans if components(filled).max() < 2 else one_region(spans)
    soft = cv2.GaussianBlur(region.view(np.uint8) * np.uint8(255), (3, 3), 0)
    return one_region(enlarged(soft, shape, view))  # Resizing can close a bay or cut a neck.


def one_region(spans: Spans) -> Spans:
    """Fill the holes, and keep the largest connected component."""
    runs = spans.runs()
    touching = touching_runs(runs)
    height, width = spans.shape
    rows, starts, stops, _ = runs.T
    at_edge = (rows == 0) | (rows == height - 1) | (starts == 0) | (stops == width)
    parts = connected_parts(runs[:, LABEL].copy(), touching)
    runs[:, LABEL] |= np.bincount(parts, at_edge)[parts] == 0
    parts = connected_parts(runs[:, LABEL].copy(), touching)
    areas = np.bincount(parts, (stops - starts) * runs[:, LABEL])
    runs[:, LABEL] &= parts == areas.argmax()
    return Spans.of_runs(spans.shape, runs)


def enlarged(levels: np.ndarray, shape: tuple[int, int], view: View) -> Spans:
    """Resize 8-bit `levels` to fill the `view`, and threshold them at half."""
    rows, columns = (range(side)[part] for side, part in zip(shape, view, strict=True))
    above, down = _neighbours(levels.shape[0], len(rows))
    before, across = _neighbours(levels.shape[1], len(columns))
    padded = cv2.copyMakeBorder(levels, 1, 1, 1, 1, cv2.BORDER_REPLICATE)
    runs = find_runs(_cells(padded))
    first_runs = np.searchsorted(runs[:, ROW], np.arange(len(padded)))
    runs[:, [START, STOP]] = np.searchsorted(before, runs[:, [START, STOP]])
    y, x = _crossings(padded, runs, first_runs, (above, down), (before, across))
    return Spans.of_crossings(shape, rows.start + y, columns.start + x)


@functools.lru_cache(maxsize=8)
def _neighbours(old: int, new: int) -> Neighbours:
    places = ((np.arange(new) + 0.5) * (1 / (new / old)) - 0.5).astype(np.float32)
    before = np.floor(places)
    return before.astype(np.int64) + 1, np.rint((places - before) * WHOLE).astype(np.int64)


def _cells(levels: np.ndarray) -> np.ndarray:
    """Classify each 2x2 block: `MIXED` is 1 for any high pixel, and `LESION` 1 more for all."""
    high = levels >= HALF
    in_any, in_all = high[:-1] | high[1:], high[:-1] & high[1:]
    return np.add(in_any[:, :-1] | in_any[:, 1:], in_all[:, :-1] & in_all[:, 1:], dtype=np.int16)


@kernel
def _crossings(
    levels: np.ndarray,
    runs: np.ndarray,
    first_runs: np.ndarray,
    rows: Neighbours,
    columns: Neighbours,
) -> tuple[np.ndarray, np.ndarray]:
    """Find each new y and x where lesion starts or stops. `runs` are of cells, in new columns."""
    above, down = rows
    before, across = columns
    stride = len(before) + 1
    found = []
    for y in range(len(above)):
        is_inside = False
        for run in range(first_runs[above[y]], first_runs[above[y] + 1]):
            start, stop = runs[run, START], runs[run, STOP]
            if runs[run, LABEL] != MIXED:
                stop = min(stop, start + 1)  # Its first pixel speaks for all.
            for x in range(start, stop):
                level = _between(levels, above[y], before[x], down[y], across[x])
                if (level >= HALF) != is_inside:
                    is_inside = not is_inside
                    found.append(y * stride + x)
        if is_inside:
            found.append(y * stride + len(before))
    return np.divmod(np.array(found), stride)


@kernel
def _between(levels: np.ndarray, y: int, x: int, down: int, across: int) -> int:
    top = (levels[y, x] * (WHOLE - across) + levels[y, x + 1] * across) >> 4
    bottom = (levels[y + 1, x] * (WHOLE - across) + levels[y + 1, x + 1] * across) >> 4
    return ((top * (WHOLE - down) >> 16) + (bottom * down >> 16) + 2) >> 2
