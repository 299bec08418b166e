"""The fused maps and colours on which outlines are chosen."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask.masks.morphology import components, off_centre, resized
from sled_dask.method.outline.fusion import fuse, scale_weights
from sled_dask.method.prepare import Prepared
from sled_dask.method.prepare.pixels import median, resize, to_lab
from sled_dask.method.scale import ScaleResult
from sled_dask.method.scale.saliency import SaliencyMap
from sled_dask.method.settings import Settings

# The view in its true proportions and at a fixed area, so that framing and shape do not matter.


#: About ten pixels for each of the finest superpixels.
AREA = 96 * 72
#: Slimmer pictures are squeezed to this ratio of their sides.
SLIMMEST = 3.0
#: In L. Shading lifts ink less than this above the skin's median.
PALER = 3


class Scene(NamedTuple):
    maps: list[np.ndarray]  #: the fused saliency maps; the paper's scores come first
    lab: np.ndarray
    texture: np.ndarray
    valid: np.ndarray


def make_scene(image: Prepared, scales: Sequence[ScaleResult], settings: Settings) -> Scene:
    assert image.texture is not None
    shape = _shape(image)
    labels = [in_view(scale.labels, image, shape) for scale in scales]
    by_scale = [(SaliencyMap(scale.scores, scale.variance), *scale.opinions) for scale in scales]
    maps = [_fused(labels, across_scales) for across_scales in zip(*by_scale, strict=True)]
    lab = to_lab(in_view(image.rgb, image, shape))
    valid = labels[0] >= 0
    ink = _dark_ink(maps[0], lab, valid) if settings.discount_ink else 0
    maps = [cv2.GaussianBlur(scores * (1 - ink), (0, 0), 0.8) for scores in maps]
    texture = in_view(cv2.resize(image.texture, image.valid.shape[::-1]), image, shape)
    return Scene(maps, lab, texture, valid)


def in_view(picture: np.ndarray, image: Prepared, shape: tuple[int, ...]) -> np.ndarray:
    """Crop an array of the working size to the view, and resize it to `shape`."""
    part = picture[image.view]
    if picture.dtype.kind == "i":
        return cv2.resize(part, shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
    if picture.dtype == bool:
        return resized(part, shape)
    return resize(part, shape[1], shape[0])


def _fused(labels: list[np.ndarray], maps: Sequence[SaliencyMap]) -> np.ndarray:
    weights = scale_weights([saliency.variance for saliency in maps])
    return fuse(labels, [saliency.scores for saliency in maps], weights)


def _dark_ink(scores: np.ndarray, lab: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Find ink that is no lighter than the skin. A pale lesion lacks yellow too, but is lighter."""
    if not (ink := find_ink(scores, lab, valid)).any():
        return ink
    lightness = cv2.GaussianBlur(np.ascontiguousarray(lab[..., 0]), (0, 0), 1)
    return ink * (lightness < median(lightness[valid]) + PALER)


def _shape(image: Prepared) -> tuple[int, int]:
    height, width = np.divide(image.valid[image.view].shape, image.valid.shape) * image.input_shape
    aspect = min(max(width / height, 1 / SLIMMEST), SLIMMEST)
    return round(math.sqrt(AREA / aspect)), round(math.sqrt(AREA * aspect))


# Marker ink is an outlier to healthy skin too, but it is violet where pigment is brown.


#: Pigment loses yellow as it darkens, by this much b for each unit of L.
DARKENING = 0.3
#: The weight of redness in being violet.
REDNESS = 0.3
#: Colour starts to count as ink this far beyond skin, and counts fully this much further.
ONSET = 3.0
RAMP = 5.0
#: Lesions can be blue too. So the discount fades out within this distance of the centre, and a
#: violet patch that comes within half of it is spared whole.
SPARED_CENTRE = 0.3


def find_ink(scores: np.ndarray, lab: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Map how much each pixel looks like ink, from 0 to 1. `scores` tell where the skin is."""
    sample = scores[::4, ::4]
    inside = valid[::4, ::4]
    if not inside.any():
        return np.zeros_like(scores)
    violet = DARKENING * lab[..., 0] + REDNESS * lab[..., 1] - lab[..., 2]
    skin = median(violet[::4, ::4][inside & (sample <= median(sample[inside]))])
    ink = ((violet - skin - ONSET) / RAMP).clip(0, 1)
    if not ink.any():
        return ink
    distance = off_centre(*scores.shape) / SPARED_CENTRE
    patches = components((ink > 0.3) & (scores > 0.5))
    for patch in np.unique(patches[(distance < 0.5) & (patches > 0)]):
        ink[patches == patch] = 0
    return ink * np.minimum(distance, 1)
