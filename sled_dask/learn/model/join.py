"""The join of the learned map with SLED's outline. Both are taken as logits, and added."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask.learn.model.networks import MAP_SIZE
from sled_dask.masks.morphology import components, fill_holes, radius_of, signed_distance
from sled_dask.method.outline.confidence import REVIEW_BELOW, SECOND_LESION
from sled_dask.method.prepare.pixels import resize

#: The size at which the map and the outline are joined.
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
SECOND_LESION_AREA = 0.3


class AutomaticOutline(NamedTuple):
    region: np.ndarray  #: SLED's outline at the join's size
    confidence: float


class JoinFeatures(NamedTuple):
    odds: float  #: the log odds of SLED's confidence
    agreement: float  #: the Jaccard of the outline and SLED's
    support: float  #: the soft Jaccard of the outline and the learned map
    size: float  #: the outline's share of the picture


#: The log odds of a good mask are an offset plus the features times weights. `benchmarks.learning`
#: finds those.
CALIBRATION = -5.8, JoinFeatures(odds=0.7, agreement=2.2, support=5.4, size=1.1)


class JoinedOutline(NamedTuple):
    region: np.ndarray
    confidence: float
    features: JoinFeatures | None = None
    fault: str | None = None


def at_join_size(mask: np.ndarray) -> np.ndarray:
    return resize(np.negative(mask.view(np.uint8)), WIDTH, HEIGHT) > 127


def prior_at_head_size(automatic: AutomaticOutline) -> np.ndarray:
    return cv2.resize(_prior(automatic), MAP_SIZE, interpolation=cv2.INTER_AREA)


def joined(logits: np.ndarray, automatic: AutomaticOutline, only_flagged: bool) -> JoinedOutline:
    """Add SLED's outline to the learned logits; return the largest region and its confidence."""
    if only_flagged and automatic.confidence >= REVIEW_BELOW:
        return JoinedOutline(*automatic)
    learned = cv2.resize(logits, (WIDTH, HEIGHT))
    together = chances(HEAD_WEIGHT * learned + TRUST * _prior(automatic) + BIAS)
    parts = components(together > 0.5)
    areas = np.bincount(parts.ravel(), together.ravel())[1:]
    if not len(areas):
        return JoinedOutline(automatic.region, 0.0)
    region = fill_holes(parts == 1 + areas.argmax())
    features = _features(region, automatic, chances(learned))
    offset, weights = CALIBRATION
    confidence = float(chances(offset + np.dot(weights, features)))
    has_second_lesion = np.count_nonzero(areas > SECOND_LESION_AREA * areas.max()) > 1
    return JoinedOutline(region, confidence, features, SECOND_LESION if has_second_lesion else None)


def chances(logits: np.ndarray) -> np.ndarray:
    """Convert logits to probabilities."""
    return (1 + np.tanh(logits / 2)) / 2


def _prior(automatic: AutomaticOutline) -> np.ndarray:
    region, confidence = automatic
    if not region.any():
        return np.zeros(region.shape, np.float32)
    depth = -signed_distance(region) / max(radius_of(region), 4)
    return (1 + BY_CONFIDENCE * confidence) * np.tanh(STEEPNESS * depth)


def _features(region: np.ndarray, automatic: AutomaticOutline, learned: np.ndarray) -> JoinFeatures:
    sure = min(max(automatic.confidence, 0.01), 0.99)
    agreement = _soft_jaccard(region, automatic.region)
    support = _soft_jaccard(region, learned)
    return JoinFeatures(math.log(sure / (1 - sure)), agreement, support, float(region.mean()))


def _soft_jaccard(region: np.ndarray, shares: np.ndarray) -> float:
    shared = float(shares[region].sum())
    return shared / (float(shares.sum()) + int(np.count_nonzero(region)) - shared)
