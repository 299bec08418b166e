"""Superpixel merging (Patino, Avendano and Branch, 2018, arXiv 1808.06759), from start to end."""

import heapq
import math
from dataclasses import replace

import cv2
import numpy as np
from skimage.exposure import equalize_adapthist
from skimage.filters import threshold_otsu

from sled_dask.masks.morphology import dilate, fill_holes, off_centre, opening
from sled_dask.method.baselines import as_result
from sled_dask.method.prepare import Prepared
from sled_dask.method.scale import ScaleResult
from sled_dask.method.scale.superpixels import Superpixels, find_superpixels
from sled_dask.method.settings import Settings

#: A region with a smaller share of the picture does not count.
SMALLEST = 0.02
#: The radius of the last opening and dilation, as a share of the width: 8 of 768.
RADIUS = 8 / 768


def sp_merging(
    image: Prepared, scale: int, settings: Settings, rng: np.random.Generator
) -> ScaleResult:
    ellipse = off_centre(*image.valid.shape) <= 1
    superpixels = find_superpixels(replace(image, valid=ellipse), scale, settings)
    regions = np.where(superpixels.labels < 0, -1, merged(superpixels)[superpixels.labels])
    grey = equalize_adapthist(cv2.cvtColor(image.rgb, cv2.COLOR_RGB2GRAY))
    dark = ellipse & (grey <= threshold_otsu(grey[ellipse]))
    names, areas = np.unique(regions[regions >= 0], return_counts=True)
    large = [regions == name for name in names[areas >= min(SMALLEST * regions.size, areas.max())]]
    lesion = max(large, key=lambda region: (region & dark).sum() / (region | dark).sum())
    radius = RADIUS * settings.width
    return as_result(dilate(opening(fill_holes(lesion), radius), radius), scale)


def merged(superpixels: Superpixels) -> np.ndarray:
    """Merge superpixels into regions, by the threshold that leaves two large ones or a few more.

    The lightest edge always merges first, so one pass meets the result of every threshold: it is
    the state just before an edge heavier than all before it.
    """
    areas = superpixels.areas.copy()
    colours = superpixels.colours.copy()
    region = np.arange(len(areas))
    neighbours = [set[int]() for _ in areas]
    for a, b in superpixels.touching.tolist():
        neighbours[a].add(b)
        neighbours[b].add(a)

    def edge(a: int, b: int) -> tuple[float, int, int]:
        return math.dist(colours[a], colours[b]), a, b

    edges = sorted(edge(a, b) for a, b in superpixels.touching.tolist())
    heaviest = -1.0
    chosen = region.copy()
    while edges:
        weight, a, b = heapq.heappop(edges)
        if b not in neighbours[a] or weight != edge(a, b)[0]:
            continue  # One of them has merged since.
        if weight > heaviest:
            heaviest = weight
            if np.count_nonzero(areas >= SMALLEST * superpixels.labels.size) >= 2:
                chosen = region.copy()
        colours[a] = np.average(colours[[a, b]], axis=0, weights=areas[[a, b]])
        areas[a] = areas[a] + areas[b]
        areas[b] = 0
        region[region == b] = a
        for other in neighbours[b]:
            neighbours[other] = neighbours[other] - {b} | {a}
        neighbours[a], neighbours[b] = (neighbours[a] | neighbours[b]) - {a, b}, set()
        for other in neighbours[a]:
            heapq.heappush(edges, edge(a, other))
    return chosen
