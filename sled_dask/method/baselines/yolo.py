"""A YOLO segmenter, as Ultralytics exports it to ONNX: detections, and prototypes of masks."""

import cv2
import numpy as np
from scipy.special import expit

from sled_dask._util.errors import ModelError
from sled_dask.masks.spans import View
from sled_dask.method.network import Network
from sled_dask.method.prepare.pixels import resize

#: What Ultralytics' `predict` takes by default.
LEAST_CONFIDENCE = 0.25
SAME_OBJECT = 0.7
PADDING = 114
#: A network that has removed its own duplicates gives at most so many detections.
MOST_FINAL = 1000
#: Before such a detection's coefficients come its box, its confidence and its class.
FINAL_FIELDS = 6


def is_yolo(network: Network) -> bool:
    """Recognise it by its outputs: a table of detections, and a stack of several prototypes."""
    shapes = [output.shape for output in network.session.get_outputs()]
    return list(map(len, shapes)) == [3, 4] and shapes[1][1] not in (1, 2, 3)


def letterboxed(
    rgb: np.ndarray, shape: tuple[int, int], size: tuple[int, int]
) -> tuple[np.ndarray, View]:
    """Give a picture its photograph's proportions, padded to `size`. Also return where it is."""
    width, height = size
    shrink = min(height / shape[0], width / shape[1])
    rows, columns = (max(round(side * shrink), 1) for side in shape)
    top, left = (height - rows) // 2, (width - columns) // 2
    view = slice(top, top + rows), slice(left, left + columns)
    picture = np.full((height, width, 3), PADDING, np.uint8)
    picture[view] = resize(rgb, columns, rows)
    return picture, view


def lesion_chances(table: np.ndarray, prototypes: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """Join the masks of all detections, of whatever class, into each pixel's chance of lesion."""
    width, height = size
    chances = np.zeros((height, width), np.float32)
    x, y = np.arange(width), np.arange(height)[:, None]
    for (left, top, right, bottom), weights in _detections(table, len(prototypes)):
        logits = cv2.resize(np.tensordot(weights, prototypes, 1), size)
        inside = (left <= x) & (x < right) & (top <= y) & (y < bottom)
        np.maximum(chances, expit(logits) * inside, out=chances)
    return chances


def _detections(table: np.ndarray, prototypes: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """List each sure detection's sides and its weights of the prototypes."""
    if table.shape[1] == FINAL_FIELDS + prototypes and len(table) <= MOST_FINAL:
        return [(row[:4], row[FINAL_FIELDS:]) for row in table if row[4] > LEAST_CONFIDENCE]
    if not 4 + prototypes < len(table) <= MOST_FINAL:
        raise ModelError(
            f"its detections, of shape {table.shape}, are not those of YOLOv8 or later"
        )
    middles, sides, scores, weights = np.split(table.T, [2, 4, -prototypes], axis=1)
    corners = middles - sides / 2
    kept = cv2.dnn.NMSBoxesBatched(
        np.hstack([corners, sides]).tolist(),
        scores.max(axis=1).tolist(),
        scores.argmax(axis=1).tolist(),
        LEAST_CONFIDENCE,
        SAME_OBJECT,
    )
    return [(np.r_[corners[at], corners[at] + sides[at]], weights[at]) for at in kept]
