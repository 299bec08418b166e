"""A mask's confidence, estimated from what the segmentation has already found."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask.masks.morphology import dilate, field_edge, opening
from sled_dask.method.outline.border import surroundings

#: A mask with less confidence than this is flagged for review.
REVIEW_BELOW = 0.8
#: The most confidence in a mask that leaves out a second, comparable lesion.
WITH_SECOND_LESION = 0.5
#: Stability compares the outlines at these shares of the way from skin to lesion colour.
LOOSE, TIGHT = 0.25, 0.6


class ConfidenceFeatures(NamedTuple):
    agreement: float  #: the soft Jaccard of the mask and the votes
    contrast: float  #: the log of the colour distance from the skin around
    separation: float  #: the mean fused score inside, less that just outside
    stability: float  #: the area at a tight threshold, over that at a loose one
    contact: float  #: the share of the outline that lies along the field's edge
    size: float = 0  #: the share of the view: a few pixels matter more in a small outline
    variety: float = 0  #: the log of the spread of colour inside


#: The log odds of a good mask are an offset plus the features times weights. `benchmarks.fit` finds
#: those for the outlines of a vote.
AFTER_THRESHOLD = (
    -7.5,
    ConfidenceFeatures(agreement=1, contrast=0.5, separation=5, stability=7.5, contact=-3),
)
AFTER_VOTE = (
    -5.1,
    ConfidenceFeatures(
        agreement=3.3,
        contrast=1.1,
        separation=5.4,
        stability=3.2,
        contact=-2.7,
        size=3.5,
        variety=-1.7,
    ),
)


def confidence(found: ConfidenceFeatures | None, voted: bool) -> float:
    """Estimate the probability that a mask is good; 0 if it has no features."""
    if found is None:
        return 0.0
    offset, weights = AFTER_VOTE if voted else AFTER_THRESHOLD
    odds = offset + sum(weight * feature for weight, feature in zip(weights, found, strict=True))
    return 1 / (1 + math.exp(-odds))


def confidence_features(
    region: np.ndarray, scores: np.ndarray, votes: np.ndarray, lab: np.ndarray, valid: np.ndarray
) -> ConfidenceFeatures | None:
    """Measure a region's confidence features; None if it is empty or has no skin around it.

    `votes` is the share of the scales, or of the blobs, that took each pixel for lesion.
    """
    around = surroundings(region, lab, valid)
    if around is None:
        return None
    shared = float(votes[region].sum(dtype=np.float64))
    agreement = shared / (float(votes.sum(dtype=np.float64)) + np.count_nonzero(region) - shared)
    near = valid & (around.distance < 1)
    separation = scores[region].mean() - scores[near & (around.distance > 0.1)].mean()
    nearby = around.share[near]
    stability = np.count_nonzero(nearby > TIGHT) / (np.count_nonzero(nearby > LOOSE) or 1)
    on_edge = region & field_edge(valid)
    outline = (region & dilate(~region, 1)) | on_edge
    contact = np.count_nonzero(on_edge) / np.count_nonzero(outline)
    return ConfidenceFeatures(
        float(agreement),
        math.log(around.contrast),
        float(separation),
        float(stability),
        float(contact),
        float(region.mean()),
        math.log1p(float(np.linalg.norm(cv2.meanStdDev(lab, mask=region.view(np.uint8))[1]))),
    )


# A second lesion, which the outline of one region has to leave out.


#: A blob has the lesion's colour from this share of the way from the skin's.
SECOND_LEVEL = 0.5
#: It is comparable if it has this share of the area that the outline holds at that level.
LEAST_AREA = 0.3
#: Shadows and the rim of the lens run along the field's edge for more than this share of theirs.
MOST_CONTACT = 0.3
#: Hair and rulers fill less of their convex hull than this.
LEAST_SOLIDITY = 0.65
#: In pixels. What lies nearer is the same lesion.
LEAST_GAP = 1.5


def has_second_lesion(region: np.ndarray, lab: np.ndarray, valid: np.ndarray) -> bool:
    """Tell whether a comparable blob of the region's colour lies apart from it."""
    around = surroundings(region, lab, valid)
    if around is None:
        return False
    coloured = opening((around.share > SECOND_LEVEL) & valid, 1)
    least = max(LEAST_AREA * np.count_nonzero(coloured & region), 1)
    apart = coloured & ~region
    if np.count_nonzero(apart) < least:
        return False
    edge = field_edge(valid)
    contours, _ = cv2.findContours(apart.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    for contour in contours:
        x, y = contour[:, 0].T
        area = cv2.contourArea(contour)
        is_apart = around.distance[y, x].min() * around.reach > LEAST_GAP
        is_solid = area >= LEAST_SOLIDITY * cv2.contourArea(cv2.convexHull(contour))
        if area >= least and is_apart and is_solid and edge[y, x].mean() <= MOST_CONTACT:
            return True
    return False
