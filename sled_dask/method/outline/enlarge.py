"""From the working size to the input's. Only the pixels along the outline are computed."""

import cv2
import numpy as np

from sled_dask.method.prepare.frames import View
from sled_dask.method.support.kernels import kernel
from sled_dask.method.support.runs import LABEL, ROW, START, STOP, find_runs, touching_runs
from sled_dask.method.support.spans import Spans
from sled_dask.method.support.union_find import connected_parts

HALF = 128
#: Two neighbours' weights sum to this. The arithmetic is that of OpenCV's linear resizing, whose
#: masks earlier releases wrote.
WHOLE = 2048
SKIN, MIXED, LESION = range(3)
#: For each new pixel along a side: the padded old one before it, and the weight of the one after.
Neighbours = tuple[np.ndarray, np.ndarray]


def to_input_size(region: np.ndarray, shape: tuple[int, int], view: View) -> Spans:
    """Resize a region of the `view` smoothly. It stays one 4-connected region without holes."""
    soft = cv2.GaussianBlur(region.view(np.uint8) * np.uint8(255), (3, 3), 0)
    return one_region(enlarged(soft, shape, view))  # Resizing can close a bay or cut a neck.


def one_region(spans: Spans) -> Spans:
    """The largest part, with its holes filled."""
    runs = spans.runs()
    touching = touching_runs(runs)
    height, width = spans.shape
    at_edge = (
        np.isin(runs[:, ROW], (0, height - 1)) | (runs[:, START] == 0) | (runs[:, STOP] == width)
    )
    parts = connected_parts(runs[:, LABEL].copy(), touching)
    runs[:, LABEL] |= ~np.isin(parts, parts[at_edge])
    parts = connected_parts(runs[:, LABEL].copy(), touching)
    areas = np.bincount(parts, (runs[:, STOP] - runs[:, START]) * runs[:, LABEL])
    runs[:, LABEL] &= parts == areas.argmax()
    return Spans.of_runs(spans.shape, runs)


def enlarged(levels: np.ndarray, shape: tuple[int, int], view: View) -> Spans:
    """Where 8-bit `levels`, stretched over the `view`, are above half."""
    rows, columns = (range(side)[part] for side, part in zip(shape, view, strict=True))
    above, down = _neighbours(levels.shape[0], len(rows))
    before, across = _neighbours(levels.shape[1], len(columns))
    padded = np.pad(levels, 1, mode="edge")
    runs = find_runs(_cells(padded))
    first_runs = np.searchsorted(runs[:, ROW], np.arange(len(padded)))
    runs[:, [START, STOP]] = np.searchsorted(before, runs[:, [START, STOP]])
    y, x = _crossings(padded, runs, first_runs, (above, down), (before, across))
    return Spans.of_crossings(shape, rows.start + y, columns.start + x)


def _neighbours(old: int, new: int) -> Neighbours:
    places = ((np.arange(new) + 0.5) * (1 / (new / old)) - 0.5).astype(np.float32)
    before = np.floor(places)
    return before.astype(np.int64) + 1, np.rint((places - before) * WHOLE).astype(np.int64)


def _cells(levels: np.ndarray) -> np.ndarray:
    """What lies between each four pixels."""
    high = (levels >= HALF).astype(np.int16)
    corners = high[:-1, :-1] + high[:-1, 1:] + high[1:, :-1] + high[1:, 1:]
    return np.array([SKIN, MIXED, MIXED, MIXED, LESION], np.int16)[corners]


@kernel
def _crossings(
    levels: np.ndarray,
    runs: np.ndarray,
    first_runs: np.ndarray,
    rows: Neighbours,
    columns: Neighbours,
) -> tuple[np.ndarray, np.ndarray]:
    """Each new y and x where the lesion starts or stops. `runs` are of cells, in new columns."""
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
