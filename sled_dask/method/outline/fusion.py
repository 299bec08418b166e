"""The variance-weighted mean of the scales' score maps (Section III-D, Eqs. 13 and 14)."""

from collections.abc import Sequence

import numpy as np


def scale_weights(variances: Sequence[float]) -> np.ndarray:
    """Weight the scales by the paper's exp((v - v_min) / v_min), normalised to sum to 1.

    Subtracting v_max instead gives the same weights, and cannot overflow as v_min nears 0.
    """
    v = np.asarray(variances, dtype=np.float64)
    weights = np.exp((v - v.max()) / max(v.min(), 1e-9))
    return weights / weights.sum()


def fuse(
    labels: Sequence[np.ndarray], values: Sequence[np.ndarray], weights: np.ndarray
) -> np.ndarray:
    """Sum the weighted maps `values[labels]` in the order given; 0 where invalid."""
    fused = np.zeros(labels[0].shape, np.float32)
    for scale_labels, scale_values, weight in zip(labels, values, weights, strict=True):
        table = np.concatenate([[0], weight * scale_values]).astype(np.float32)
        fused += table.take(scale_labels + 1)
    return fused
