"""Ultralytics' ONNX exports: a segmenter's detections with their masks, or a semantic map."""

import ast
import functools

import cv2
import numpy as np
from scipy.special import expit

from sled_dask._util.errors import ModelError
from sled_dask.masks.spans import View
from sled_dask.method.class_names import is_artefact, is_background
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
    """Recognise it by its task, or by a table of detections and a stack of several prototypes."""
    shapes = [output.shape for output in network.session.get_outputs()]
    has_prototypes = list(map(len, shapes)) == [3, 4] and shapes[1][1] not in (1, 2, 3)
    return has_prototypes or is_semantic(network)


def is_semantic(network: Network) -> bool:
    return network.about.get("task") == "semantic"


@functools.lru_cache(maxsize=2)
def class_names(network: Network) -> dict[int, str]:
    """Name the numbers in its output. Empty if the file has no names."""
    try:
        names = dict(ast.literal_eval(network.about.get("names", "{}")))
    except (ValueError, TypeError, SyntaxError) as error:
        raise ModelError(f"its class names cannot be read ({error})") from error
    if is_semantic(network) and len(names) == 1:  # Then the map is 1 for that class.
        return {0: "background", 1: str(*names.values())}
    return {number: str(name) for number, name in names.items()}


def other_classes(network: Network) -> list[int]:
    """List the classes that are no lesion. A map whose background has no name has it first."""
    names = class_names(network)
    others = {number for number, name in names.items() if is_artefact(name)}
    if is_semantic(network) and not any(map(is_background, names.values())):
        others.add(0)
    if names and others >= names.keys():
        raise ModelError(f"none of its classes can be a lesion: {', '.join(names.values())}")
    return sorted(others)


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


def lesion_chances(
    network: Network, outputs: list[np.ndarray], size: tuple[int, int]
) -> np.ndarray:
    """Turn the outputs for one padded picture into each pixel's chance of lesion."""
    others = other_classes(network)
    if not is_semantic(network):
        table, prototypes = outputs
        return _detected(table, prototypes, others, size)
    classes = outputs[0]
    if classes.ndim == 3:  # logits
        classes = classes.argmax(axis=0) if len(classes) > 1 else classes[0] > 0
    return cv2.resize(np.isin(classes, others, invert=True).astype(np.float32), size)


def _detected(
    table: np.ndarray, prototypes: np.ndarray, others: list[int], size: tuple[int, int]
) -> np.ndarray:
    """Join the masks of the detections that are of none of the `others` classes."""
    width, height = size
    chances = np.zeros((height, width), np.float32)
    x, y = np.arange(width), np.arange(height)[:, None]
    for (left, top, right, bottom), kind, weights in _detections(table, len(prototypes)):
        if kind not in others:
            logits = cv2.resize(np.tensordot(weights, prototypes, 1), size)
            inside = (left <= x) & (x < right) & (top <= y) & (y < bottom)
            np.maximum(chances, expit(logits) * inside, out=chances)
    return chances


def _detections(table: np.ndarray, prototypes: int) -> list[tuple[np.ndarray, int, np.ndarray]]:
    """List each sure detection's sides, its class and its weights of the prototypes."""
    if table.shape[1] == FINAL_FIELDS + prototypes and len(table) <= MOST_FINAL:
        return [
            (row[:4], int(row[5]), row[FINAL_FIELDS:])
            for row in table[table[:, 4] > LEAST_CONFIDENCE]
        ]
    if not 4 + prototypes < len(table) <= MOST_FINAL:
        raise ModelError(
            f"its detections, of shape {table.shape}, are not those of YOLOv8 or later"
        )
    middles, sides, scores, weights = np.split(table.T, [2, 4, -prototypes], axis=1)
    corners = middles - sides / 2
    kinds = scores.argmax(axis=1).tolist()
    kept = cv2.dnn.NMSBoxesBatched(
        np.hstack([corners, sides]).tolist(),
        scores.max(axis=1).tolist(),
        kinds,
        LEAST_CONFIDENCE,
        SAME_OBJECT,
    )
    return [(np.r_[corners[at], corners[at] + sides[at]], kinds[at], weights[at]) for at in kept]
