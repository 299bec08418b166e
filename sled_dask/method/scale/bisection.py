"""Bisection of regions into lesion and healthy skin by between-class variance (Eqs. 6 to 11)."""

import numpy as np

#: The width of the centre weighting, as a share of each side.
CENTRE_SIGMA = 0.25


def centrality(positions: np.ndarray) -> np.ndarray:
    """Weight toward the centre, so that a dim periphery does not outweigh a small lesion."""
    return np.exp(-(positions**2).sum(axis=1) / (2 * CENTRE_SIGMA**2))


def bisect(
    regions: np.ndarray, colours: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """Split the regions by Otsu's criterion on their means, in the channel that separates best.

    Takes each superpixel's region, mean colour and weight. Returns which superpixels are in
    the darker class, and the between-class variance: none and 0 if nothing differs.
    """
    share = np.bincount(regions, weights) / weights.sum()
    dark = np.zeros(len(share), bool)
    best = 0.0
    if len(share) < 2:
        return dark[regions], best
    for channel in colours.T:
        means = np.bincount(regions, weights * channel) / np.bincount(regions, weights)
        order = np.argsort(means, kind="stable")
        below = np.cumsum(share[order])[:-1]
        offset = np.cumsum((share * (means - share @ means))[order])[:-1]
        variances = offset**2 / np.maximum(below * (1 - below), 1e-12)
        split = variances.argmax()
        if variances[split] > max(best, 1e-9):
            dark = means <= means[order[split]]
            best = float(variances[split])
    return dark[regions], best
