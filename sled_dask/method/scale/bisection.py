"""Bisection of regions into lesion and healthy skin by between-class variance (Eqs. 6 to 11)."""

import numpy as np

from sled_dask.masks.kernels import kernel


def bisect(
    regions: np.ndarray, colours: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """Split the regions by Otsu's criterion on their means, in the channel that separates best.

    Takes each superpixel's region, mean colour and weight. Returns which superpixels are in
    the darker class, and the between-class variance: none and 0 if nothing differs.
    """
    areas = np.bincount(regions, weights)
    dark = np.zeros(len(areas), bool)
    best = 0.0
    for channel in colours.T:
        means = np.bincount(regions, weights * channel) / areas
        order = means.argsort(kind="stable")
        limit, variance = _best_split(means[order], areas[order])
        if variance > max(best, 1e-9):
            dark = means <= limit
            best = variance
    return dark[regions], best


@kernel
def _best_split(means: np.ndarray, areas: np.ndarray) -> tuple[float, float]:
    """Find the last of the sorted `means` in the darker class, and the between-class variance."""
    total = areas.sum()
    overall = (areas * means).sum() / total
    below = offset = best = 0.0
    limit = means[0]
    for region in range(len(means) - 1):
        share = areas[region] / total
        below += share
        offset += share * (means[region] - overall)
        variance = offset**2 / max(below * (1 - below), 1e-12)
        if variance > best:
            limit = means[region]
            best = variance
    return limit, best
