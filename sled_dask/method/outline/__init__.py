"""Choose one outline from the scales' scores.

The paper fuses them, thresholds by GHT and keeps the central component (Section III-D). The vote,
the border's refinement and the confidence are additions.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask.masks.morphology import central_component, resized
from sled_dask.method.outline import confidence
from sled_dask.method.outline.border import (
    GROWTH,
    Surroundings,
    refine_border,
    round_outline,
    surroundings,
)
from sled_dask.method.outline.features import TYPICAL_AREA, FeatureExtractor
from sled_dask.method.outline.fusion import fuse, scale_weights
from sled_dask.method.outline.scene import Scene, in_view, make_scene
from sled_dask.method.outline.threshold import ght_threshold
from sled_dask.method.outline.vote import Candidate, candidates, vote_by_score
from sled_dask.method.prepare import Prepared
from sled_dask.method.prepare.pixels import to_lab
from sled_dask.method.scale import ScaleResult
from sled_dask.method.settings import Settings

#: A pixel is in the consensus above this share of the most votes that any has.
QUORUM = 0.48
#: The border is drawn at this multiple of the scene's size.
DETAIL = 2
#: Clinicians leave more margin around large lesions, and around those whose vote is split.
GROWTH_BY_SIZE = 0.018
GROWTH_BY_DOUBT = 0.1
USUAL_UNITY = 0.8


class Outline(NamedTuple):
    region: np.ndarray  #: of the view, at any size
    features: confidence.ConfidenceFeatures | None
    fault: str | None = None  #: a reason to doubt it that the features do not show


@dataclass(frozen=True)
class Analysis:
    """One prepared picture with each scale's result, and what follows from those on demand."""

    image: Prepared
    scales: Sequence[ScaleResult]
    settings: Settings

    @cached_property
    def weights(self) -> np.ndarray:
        return scale_weights([scale.variance for scale in self.scales])

    @cached_property
    def score_map(self) -> np.ndarray:
        """Fuse the outlier scores, as the paper does."""
        labels = [scale.labels for scale in self.scales]
        return fuse(labels, [scale.scores for scale in self.scales], self.weights).clip(0, 1)

    @cached_property
    def scene(self) -> Scene:
        return make_scene(self.image, self.scales, self.settings)

    @cached_property
    def extractor(self) -> FeatureExtractor:
        return FeatureExtractor(self.scene)

    @cached_property
    def candidates(self) -> list[Candidate]:
        return candidates(self.scene.maps, self.extractor)

    def consensus(self, shares: np.ndarray) -> Outline:
        return consensus(self.image, self.scene, shares, self.settings)


def outline_by_threshold(analysis: Analysis) -> Outline:
    """Outline the lesion as the paper does: threshold the fused map, and keep the central part."""
    image, scales, settings = analysis.image, analysis.scales, analysis.settings
    rgb, valid, fused, *labels = (
        np.ascontiguousarray(layer[image.view])
        for layer in (
            image.rgb,
            image.valid,
            analysis.score_map,
            *(scale.labels for scale in scales),
        )
    )
    above = fused > ght_threshold(fused[valid], settings.ght_tau)
    region = central_component(above, settings.component_sigma)
    votes = fuse(labels, [scale.lesion for scale in scales], np.full(len(scales), 1 / len(scales)))
    return Outline(region, confidence.confidence_features(region, fused, votes, to_lab(rgb), valid))


def outline_by_vote(analysis: Analysis) -> Outline:
    """Outline the lesion by a vote among the blobs of all the saliency maps."""
    if not analysis.candidates:
        return Outline(np.zeros_like(analysis.scene.valid), None)
    return analysis.consensus(vote_by_score(analysis.candidates))


def consensus(image: Prepared, scene: Scene, shares: np.ndarray, settings: Settings) -> Outline:
    """Turn each pixel's share of the votes into an outline, with its confidence features."""
    fine = cv2.resize(shares, fine_shape(image, scene)[::-1])
    region = fine > QUORUM * fine.max()
    if settings.refine_border:
        lab = to_lab(cv2.resize(image.rgb[image.view], fine.shape[::-1]))
        region = refine_border(region, fine, lab, in_view(image.valid, image, fine.shape))
    if settings.round_outline:
        doubt = USUAL_UNITY - float((fine * fine).sum() / fine.sum())
        size = math.log(np.count_nonzero(region) / region.size / TYPICAL_AREA)
        region = round_outline(region, GROWTH + GROWTH_BY_SIZE * size + GROWTH_BY_DOUBT * doubt)
    coarse = resized(region, shares.shape)
    scores = np.mean(scene.maps, axis=0)
    around = surroundings(coarse, scene.lab, scene.valid)
    if around is None:
        return Outline(region, None)
    features = confidence.confidence_features(
        coarse, scores, shares, scene.lab, scene.valid, around
    )
    return Outline(region, features, _fault(coarse, around, image, scene))


def fine_shape(image: Prepared, scene: Scene) -> tuple[int, int]:
    """Choose the size at which the border is drawn. It is not finer than a small photograph."""
    height, width = scene.valid.shape
    rows, columns = (part.stop - part.start for part in image.input_view)
    is_small = height <= rows <= DETAIL * height and width <= columns <= DETAIL * width
    return (rows, columns) if is_small else (DETAIL * height, DETAIL * width)


def _fault(region: np.ndarray, around: Surroundings, image: Prepared, scene: Scene) -> str | None:
    is_on_skin = confidence.is_skin(around.skin, image.gains)
    if not is_on_skin and confidence.is_like_a_limb(region, around, scene.valid):
        return confidence.NO_SKIN_AROUND
    if confidence.has_second_lesion(region, around, scene.valid):
        return confidence.SECOND_LESION
    if confidence.is_pale_patch(region, around, scene.lab):
        return confidence.PALE_PATCH
    return None
