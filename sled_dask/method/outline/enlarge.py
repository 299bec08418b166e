"""From the working size to the input's."""

import cv2
import numpy as np

from sled_dask.method.prepare.frames import View
from sled_dask.method.support.shapes import components, fill_holes


def to_input_size(region: np.ndarray, shape: tuple[int, int], view: View) -> np.ndarray:
    """Resize a region smoothly. It stays one 4-connected region without holes."""
    soft = cv2.GaussianBlur(region.view(np.uint8) * np.uint8(255), (3, 3), 0)
    mask = np.zeros(shape, np.uint8)
    mask[view] = cv2.resize(soft, mask[view].shape[::-1], interpolation=cv2.INTER_LINEAR)
    cv2.threshold(mask, 127, 1, cv2.THRESH_BINARY, dst=mask)
    # Resizing can cut a thin neck or close a narrow bay.
    x, y, width, height = cv2.boundingRect(mask)
    if width:
        box = mask[y : y + height, x : x + width]
        box[:] = _largest_part(fill_holes(box.view(bool)))
    return mask.view(bool)


def _largest_part(mask: np.ndarray) -> np.ndarray:
    # Nearly always there is one part, and a flood fill shows that far faster than labelling.
    flooded = cv2.floodFill(mask.view(np.uint8).copy(), None, (int(mask[0].argmax()), 0), 0)[0]
    if flooded == np.count_nonzero(mask):
        return mask
    labels = components(mask)
    return labels == np.bincount(labels[mask]).argmax()
