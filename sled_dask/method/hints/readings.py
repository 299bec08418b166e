"""Other outlines that the same evidence allows, for a person to choose from."""

from collections.abc import Sequence

import cv2
import numpy as np

from sled_dask.method.hints.canvas import on_canvas
from sled_dask.method.outline import elected
from sled_dask.method.outline.enlarge import to_input_size
from sled_dask.method.outline.qualities import Examiner
from sled_dask.method.outline.scene import Scene, make_scene
from sled_dask.method.outline.vote import candidates, candidates_at, vote
from sled_dask.method.prepare import Prepared
from sled_dask.method.scale import ScaleResult
from sled_dask.method.settings import Settings

READINGS = 3
#: Blobs that overlap by this Jaccard are one reading.
ALIKE = 0.7
#: A finished outline that overlaps another by this is not worth showing.
SAME = 0.85


def other_readings(
    image: Prepared, scales: Sequence[ScaleResult], shown: np.ndarray, settings: Settings
) -> list[np.ndarray]:
    """Each is the vote's best blob that is unlike `shown` and the readings before it."""
    scene = make_scene(image, scales, settings)
    found = sorted(candidates(scene.maps, Examiner(scene)), key=lambda one: -one.merit)
    masks = [shown]
    seen = [_in_scene(shown, image, scene)]
    for blob, _ in found:
        if any(_overlap(blob, other) >= ALIKE for other in seen):
            continue
        seen.append(blob)
        mask = _finished(image, scene, blob.astype(np.float32), settings)
        if mask.any() and all(_overlap(mask, other) < SAME for other in masks):
            masks.append(mask)
        if len(masks) > READINGS:
            break
    return masks[1:]


def lesion_at(
    image: Prepared, scales: Sequence[ScaleResult], x: float, y: float, settings: Settings
) -> np.ndarray | None:
    """The vote among the blobs that hold a place of the input; None if there are none."""
    scene = make_scene(image, scales, settings)
    row, column = on_canvas(image, scene.valid.shape, x, y)
    found = candidates_at(scene.maps, Examiner(scene), (float(column), float(row)))
    if not found:
        return None
    merits = np.array([candidate.merit_anywhere for candidate in found])
    return _finished(image, scene, vote([blob for blob, _ in found], merits), settings)


def _finished(image: Prepared, scene: Scene, shares: np.ndarray, settings: Settings) -> np.ndarray:
    region = elected(image, scene, shares, settings).region
    return to_input_size(region, image.input_shape, image.input_view).mask()


def _in_scene(mask: np.ndarray, image: Prepared, scene: Scene) -> np.ndarray:
    return cv2.resize(mask[image.input_view].view(np.uint8), scene.valid.shape[::-1]).view(bool)


def _overlap(a: np.ndarray, b: np.ndarray) -> float:
    return int(np.count_nonzero(a & b)) / max(int(np.count_nonzero(a | b)), 1)
