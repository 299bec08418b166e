"""From thresholded pixels to one region without holes (Section III-D)."""

import cv2
import numpy as np

from sled_dask.method.support.shapes import components, fill_holes


def central_component(mask: np.ndarray, sigma: float) -> np.ndarray:
    """Fill holes, and keep the part with the largest sum of a centred Gaussian.

    `sigma` is a share of the longer side (Zortea et al., 2017).
    """
    filled = fill_holes(mask)
    labels = components(filled)
    if labels.max() <= 1:
        return filled
    rows, columns = (cv2.getGaussianKernel(side, sigma * max(mask.shape)) for side in mask.shape)
    sums = np.bincount(labels[filled], (rows * columns.T)[filled])
    return labels == 1 + sums[1:].argmax()
