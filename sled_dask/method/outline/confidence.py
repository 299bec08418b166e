"""A mask's confidence and the reason to doubt it, from what the segmentation has already found."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask.masks.morphology import dilate, field_edge, opening
from sled_dask.method.outline.border import Surroundings, surroundings
from sled_dask.method.outline.vote import prominence
from sled_dask.method.prepare.pixels import median

#: A mask with less confidence than this is flagged for review.
REVIEW_BELOW = 0.8
#: Faults that the features do not show, and the most confidence in a mask that has one.
SECOND_LESION = "a second lesion may be left out"
PALE_PATCH = "the outline is paler than what lies around it"
NO_SKIN_AROUND = "no skin around the outline"
WITH_FAULT = 0.5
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
    -6.2,
    ConfidenceFeatures(
        agreement=4.0,
        contrast=1.0,
        separation=5.3,
        stability=4.0,
        contact=-2.4,
        size=2.8,
        variety=-1.5,
    ),
)


#: For each feature, its median on the tuning sets, and what it means when it lowers the confidence.
DOUBTS = (
    (0.84, "other outlines fit too"),
    (3.22, "low contrast with the skin"),
    (0.54, "the lesion hardly stands out"),
    (0.67, "the border fades gradually"),
    (0.0, "the outline touches the edge"),
    (0.16, "the outline is very small"),
    (2.5, "mixed colours within the outline"),
)


class Assessment(NamedTuple):
    confidence: float  #: the probability that the mask is good
    doubt: str  #: what speaks most against it

    @property
    def review_reason(self) -> str | None:
        return self.doubt if self.confidence < REVIEW_BELOW else None

    def with_fault(self, fault: str | None) -> "Assessment":
        return Assessment(min(self.confidence, WITH_FAULT), fault) if fault else self


NO_LESION = Assessment(0.0, "no lesion was found")


def assess(found: ConfidenceFeatures | None, voted: bool) -> Assessment:
    """Estimate a mask's confidence, and name the feature that lowers it most."""
    if found is None:
        return Assessment(0.0, NO_SKIN_AROUND)
    offset, weights = AFTER_VOTE if voted else AFTER_THRESHOLD
    odds = offset + sum(weight * feature for weight, feature in zip(weights, found, strict=True))
    gains = {
        doubt: weight * (feature - typical)
        for weight, feature, (typical, doubt) in zip(weights, found, DOUBTS, strict=True)
    }
    return Assessment(1 / (1 + math.exp(-odds)), min(gains, key=gains.__getitem__))


def confidence_features(
    region: np.ndarray,
    scores: np.ndarray,
    votes: np.ndarray,
    lab: np.ndarray,
    valid: np.ndarray,
    around: Surroundings | None = None,
) -> ConfidenceFeatures | None:
    """Measure a region's confidence features; None if it is empty or has no skin around it.

    `votes` is the share of the scales, or of the blobs, that took each pixel for lesion.
    """
    around = around or surroundings(region, lab, valid)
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
        np.count_nonzero(region) / region.size,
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
#: It could be the one that was meant if its area is within this ratio of the outline's, or if its
#: size and place make it at most this much less prominent. A freckle beside a central one is not.
LIKE_AREA = 0.6
LESS_PROMINENT = 3


def has_second_lesion(region: np.ndarray, around: Surroundings, valid: np.ndarray) -> bool:
    """Tell whether a comparable blob of the region's colour lies apart from it."""
    coloured = opening((around.share > SECOND_LEVEL) & valid, 1)
    own = max(int(np.count_nonzero(coloured & region)), 1)
    least = max(LEAST_AREA * own, 1)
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
            ours = prominence(own, np.argwhere(region).mean(axis=0)[::-1], region.shape)
            theirs = prominence(area, (x.mean(), y.mean()), region.shape)
            if LIKE_AREA <= area / own <= 1 / LIKE_AREA or theirs > ours - LESS_PROMINENT:
                return True
    return False


def is_pale_patch(region: np.ndarray, around: Surroundings, lab: np.ndarray) -> bool:
    """Tell whether a region is lighter than its surroundings, which may then be the lesion."""
    return bool(median(lab[..., 0][region]) > around.skin[0])


# A limb on a sheet or a drape, which is outlined in place of the lesion on it.


#: A limb fills at least this share of the view.
LEAST_LIMB = 0.1
#: Its edge is sharp and its colour even: the edge's width in pixels times the colour's spread is
#: below this. Few lesions are both.
MOST_BLUR = 0.1
#: Skin of any tone, as it was photographed, has at least this much red for its green.
LEAST_REDNESS = 1.1


def is_like_a_limb(region: np.ndarray, around: Surroundings, valid: np.ndarray) -> bool:
    """Tell whether a region is as large, sharp and even as a limb against a backdrop."""
    if np.count_nonzero(region) < LEAST_LIMB * region.size:
        return False
    from_outline = np.abs(around.distance[valid]) * around.reach
    is_between = np.abs(around.share[valid] - 0.5) < 0.25
    length = np.count_nonzero(from_outline < 1.5) or 1
    width = np.count_nonzero(is_between & (from_outline < 5)) / length
    spread = np.median(np.abs(around.share[region & valid] - 1))
    return bool(width * spread < MOST_BLUR)


def is_skin(colour: np.ndarray, gains: tuple[float, ...]) -> bool:
    """Tell whether a CIELAB colour was skin's before the light was corrected by these gains."""
    red, green, blue = cv2.cvtColor(colour[None, None], cv2.COLOR_Lab2RGB)[0, 0] / gains
    return bool(red > LEAST_REDNESS * green and red > blue)
