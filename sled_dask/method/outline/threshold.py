"""Generalized histogram thresholding (Section III-D; Barron, 2020, arXiv 2007.07350)."""

import numpy as np

BINS = 255


def ght(counts: np.ndarray, positions: np.ndarray, tau: float) -> int:
    """Find the last bin below GHT's threshold, for nu -> infinity and kappa -> 0.

    In that limit both classes have the variance tau^2, and omega has no effect. What is left
    is Otsu's criterion, plus a term that favours unequal classes and vanishes as tau -> 0.
    """
    share = counts / counts.sum()
    below = np.cumsum(share)[:-1].clip(1e-12, 1 - 1e-12)
    above = 1 - below
    offset = np.cumsum(share * (positions - share @ positions))[:-1]
    between = offset**2 / (below * above)
    balance = below * np.log(below) + above * np.log(above)
    return int(np.argmax(between + 2 * tau**2 * balance))


def ght_threshold(scores: np.ndarray, tau: float) -> float:
    """Compute GHT's threshold for `scores` in 0..1: a score above it is lesion."""
    counts = np.bincount((scores * BINS).astype(np.uint8), minlength=BINS)
    if np.count_nonzero(counts) < 2:
        return 1.0
    return (ght(counts, (np.arange(len(counts)) + 0.5) / BINS, tau) + 1) / BINS
