"""Superpixels (Section III-B), and what the later steps need to know about each."""

from typing import NamedTuple

import numpy as np

from sled_dask.masks.kernels import kernel
from sled_dask.masks.runs import LABEL, ROW, START, STOP, LabelImage
from sled_dask.method.prepare import Prepared
from sled_dask.method.prepare.pixels import to_lab
from sled_dask.method.scale.slic import slic
from sled_dask.method.settings import Settings


class Superpixels(NamedTuple):
    labels: np.ndarray  #: (height, width) int16, -1 outside the valid area
    areas: np.ndarray  #: (n,) in pixels
    colours: np.ndarray  #: (n, 3) mean RGB
    centroids: np.ndarray  #: (n, 2) y and x
    touching: np.ndarray  #: (m, 2) pairs that share an edge


def find_superpixels(image: Prepared, count: int, settings: Settings) -> Superpixels:
    """Divide the valid area into about `count` superpixels."""
    if settings.backend == "scikit":
        return describe(_scikit_slic(image, count, settings), image.rgb)
    lab = to_lab(image.rgb)
    found = slic(lab, image.valid, count, settings.compactness, settings.slic_iterations)
    return _measured(found, image.rgb)


def describe(labels: np.ndarray, rgb: np.ndarray) -> Superpixels:
    """Measure the superpixels' areas, mean colours and centroids, and find which touch."""
    return _measured(LabelImage.of(labels), rgb)


def _measured(found: LabelImage, rgb: np.ndarray) -> Superpixels:
    sums = _sums(found.runs, rgb)
    means = sums[:, 1:] / sums[:, :1]
    touching = _touching_labels(found.runs, found.touching, len(sums))
    return Superpixels(found.labels, sums[:, 0], means[:, :3], means[:, 3:], touching)


def _scikit_slic(image: Prepared, count: int, settings: Settings) -> np.ndarray:
    from skimage.segmentation import relabel_sequential
    from skimage.segmentation import slic as library_slic

    labels = library_slic(
        image.rgb,
        n_segments=count,
        compactness=settings.compactness,
        max_num_iter=settings.slic_iterations,
        mask=None if image.valid.all() else image.valid,  # A mask doubles the time.
        start_label=1,
    )
    return (relabel_sequential(labels)[0] - 1).astype(np.int16)


@kernel
def _sums(runs: np.ndarray, rgb: np.ndarray) -> np.ndarray:
    """Sum (1, R, G, B, y, x) over each superpixel."""
    sums = np.zeros((runs[:, LABEL].max() + 1, 6))
    running = np.zeros((rgb.shape[1] + 1, 3), np.int32)
    current = -1
    for run in range(len(runs)):
        y, label = np.uint32(runs[run, ROW]), np.uint32(runs[run, LABEL])
        start, stop = np.uint32(runs[run, START]), np.uint32(runs[run, STOP])
        if y != current:
            current = y
            red = 0
            green = 0
            blue = 0
            for x in range(rgb.shape[1]):
                red, green, blue = red + rgb[y, x, 0], green + rgb[y, x, 1], blue + rgb[y, x, 2]
                running[x + 1, 0], running[x + 1, 1], running[x + 1, 2] = red, green, blue
        length = np.int64(stop - start)
        sums[label, 0] += length
        for channel in range(3):
            sums[label, 1 + channel] += running[stop, channel] - running[start, channel]
        sums[label, 4] += length * y
        sums[label, 5] += length * (start + stop - 1) / 2
    return sums


@kernel
def _touching_labels(runs: np.ndarray, pairs: np.ndarray, labels: int) -> np.ndarray:
    touching = np.empty((len(pairs) + 1, 2), np.int32)
    seen = np.eye(labels, dtype=np.bool_)
    count = 0
    for pair in range(len(pairs)):
        a, b = runs[pairs[pair, 0], LABEL], runs[pairs[pair, 1], LABEL]
        touching[count, 0], touching[count, 1] = a, b
        count += not seen[a, b]
        seen[a, b] = seen[b, a] = True
    return touching[:count]
