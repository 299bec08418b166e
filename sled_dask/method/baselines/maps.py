"""A map of pixels in the form that the job stores: its levels take the place of superpixels."""

import numpy as np

from sled_dask.method.scale import ScaleResult

LEVELS = 64


def as_result(chances: np.ndarray, scale: int) -> ScaleResult:
    """`chances` run from 0 to 1, and are above a half in the lesion. A mask will do."""
    labels = (np.ceil(chances * np.float32(LEVELS)) - 1).clip(0, LEVELS - 1).astype(np.int16)
    scores = ((np.arange(LEVELS) + 0.5) / LEVELS).astype(np.float32)
    return ScaleResult(
        scale, labels, (scores > 0.5).astype(np.int16), scores > 0.5, scores, float(chances.var())
    )
