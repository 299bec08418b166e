"""Joining the learned map with SLED's outline. Both are logits, so they are added."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask.method.learned import head
from sled_dask.method.outline.confidence import REVIEW_BELOW, WITH_RIVAL
from sled_dask.method.prepare.pixels import resize
from sled_dask.method.support.shapes import components, fill_holes, radius_of, signed_distance

#: The size at which they are joined.
HEIGHT, WIDTH = 144, 192
HEAD_WEIGHT = 0.5
#: SLED's logits are 1, and this much for its confidence, deep inside; they fall off this steeply,
#: in radii.
BY_CONFIDENCE = 1.3
STEEPNESS = 3
#: A head is surer on its examples than it should be on others. So SLED then counts so many times.
TRUST = 2.5
#: Outlines err more often by being too small.
BIAS = 0.2
#: A second part with this share of the first one's area is another lesion.
RIVAL_AREA = 0.3


class Automatic(NamedTuple):
    region: np.ndarray  #: SLED's outline at the join's size
    confidence: float


class Signs(NamedTuple):
    odds: float  #: the log of SLED's own
    agreement: float  #: the Jaccard of the outline and SLED's
    support: float  #: the soft Jaccard of the outline and the learned map
    size: float  #: the outline's share of the picture


#: The log odds of a good mask are an offset plus the signs times weights. `benchmarks.learning`
#: finds those.
CALIBRATION = -5.8, Signs(odds=0.7, agreement=2.2, support=5.4, size=1.1)


class Joined(NamedTuple):
    region: np.ndarray
    confidence: float
    signs: Signs | None = None


def at_join_size(mask: np.ndarray) -> np.ndarray:
    return resize(np.negative(mask.view(np.uint8)), WIDTH, HEIGHT) > 127


def prior_at_head_size(automatic: Automatic) -> np.ndarray:
    return cv2.resize(_prior(automatic), (head.WIDTH, head.HEIGHT), interpolation=cv2.INTER_AREA)


def joined(logits: np.ndarray, automatic: Automatic, only_flagged: bool) -> Joined:
    if only_flagged and automatic.confidence >= REVIEW_BELOW:
        return Joined(*automatic)
    learned = cv2.resize(logits, (WIDTH, HEIGHT))
    together = chances(HEAD_WEIGHT * learned + TRUST * _prior(automatic) + BIAS)
    parts = components(together > 0.5)
    areas = np.bincount(parts.ravel(), together.ravel())[1:]
    if not len(areas):
        return Joined(automatic.region, 0.0)
    region = fill_holes(parts == 1 + areas.argmax())
    signs = _signs(region, automatic, chances(learned))
    offset, weights = CALIBRATION
    confidence = float(chances(offset + np.dot(weights, signs)))
    has_rival = np.count_nonzero(areas > RIVAL_AREA * areas.max()) > 1
    return Joined(region, min(confidence, WITH_RIVAL) if has_rival else confidence, signs)


def chances(logits: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(logits / 2)) / 2


def _prior(automatic: Automatic) -> np.ndarray:
    region, confidence = automatic
    if not region.any():
        return np.zeros(region.shape, np.float32)
    depth = -signed_distance(region) / max(radius_of(region), 4)
    return (1 + BY_CONFIDENCE * confidence) * np.tanh(STEEPNESS * depth)


def _signs(region: np.ndarray, automatic: Automatic, learned: np.ndarray) -> Signs:
    sure = min(max(automatic.confidence, 0.01), 0.99)
    agreement = _soft_jaccard(region, automatic.region)
    support = _soft_jaccard(region, learned)
    return Signs(math.log(sure / (1 - sure)), agreement, support, float(region.mean()))


def _soft_jaccard(region: np.ndarray, shares: np.ndarray) -> float:
    shared = float(shares[region].sum())
    return shared / (float(shares.sum()) + int(np.count_nonzero(region)) - shared)
