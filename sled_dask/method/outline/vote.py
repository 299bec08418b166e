"""The vote among the saliency maps: every blob of every map votes for its pixels, by its score.

The right outline is nearly always among the blobs, but no rule picks it reliably. A vote does
better than its favourite, and how far it is split tells how far to trust it.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask.masks.contours import filled, moments
from sled_dask.masks.morphology import disc
from sled_dask.method.outline.features import FeatureExtractor, RegionFeatures

THRESHOLDS = (0.15, 0.27, 0.4, 0.53, 0.66, 0.8)
#: In pixels of the scene.
SMALLEST_BLOB = 6
#: A part's prominence is the log of its area, less this times its squared distance from the centre.
OFF_CENTRE = 24
#: So many parts of a thresholded map are kept, if their prominence is this close to the best.
MOST_PARTS = 2
CLOSE = 2
#: A blob with a smaller share of the votes is not counted.
NEGLIGIBLE = 1e-3
#: A blob's score is the sum of its features times these. `benchmarks.fit` finds them.
WEIGHTS = RegionFeatures(
    odd_size=-0.46,
    size_if_mottled=1.1,
    solidity=6.8,
    elongation=-1.2,
    off_centre=-7.2,
    far_off_centre=-5.7,
    contact=-9.5,
    any_contact=4.9,
    edge=5.9,
    edge_stands_out=-15.0,
    separation=2.1,
    variety=2.4,
    redness=1.5,
    texture_inside=-3.7,
    texture_around=-3.3,
    dark_inside=-5.5,
    dark_around=-4.4,
    distance_inside=4.9,
    barrier_inside=10.0,
    forest_around=-5.5,
    forest_overlap=9.8,
    distance_overlap=-5.1,
)


class Candidate(NamedTuple):
    blob: np.ndarray
    features: RegionFeatures

    @property
    def score(self) -> float:
        return sum(map(operator.mul, WEIGHTS, self.features))

    @property
    def score_anywhere(self) -> float:
        """The score without size and position, for when a person has said where the lesion is."""
        told = self.features._replace(odd_size=0, size_if_mottled=0, off_centre=0, far_off_centre=0)
        return self._replace(features=told).score


class _Part(NamedTuple):
    area: float
    contour: np.ndarray


def candidates(maps: list[np.ndarray], extractor: FeatureExtractor) -> list[Candidate]:
    """List the blobs, without holes, that nested thresholds cut from each saliency map."""
    return _measured_candidates(maps, extractor, lambda parts: _leading(parts, maps[0].shape))


def candidates_at(
    maps: list[np.ndarray], extractor: FeatureExtractor, place: tuple[float, float]
) -> list[Candidate]:
    """List the blobs that contain the point (x, y), however small or far from the centre."""

    def holding(parts: list[_Part]) -> list[_Part]:
        return [part for part in parts if cv2.pointPolygonTest(part.contour, place, True) > -1]

    return _measured_candidates(maps, extractor, holding)


def candidates_in(
    maps: list[np.ndarray], extractor: FeatureExtractor, within: np.ndarray
) -> list[Candidate]:
    """List the largest blob inside the mask `within` at each threshold of each map."""

    def largest(parts: list[_Part]) -> list[_Part]:
        return sorted(parts, key=lambda part: part.area)[-1:]

    return _measured_candidates([scores * within for scores in maps], extractor, largest)


def _measured_candidates(
    maps: list[np.ndarray],
    extractor: FeatureExtractor,
    choose: Callable[[list[_Part]], list[_Part]],
) -> list[Candidate]:
    found = []
    for scores in maps:
        # Opening the map does to it what opening would do to each of its thresholds.
        opened = cv2.morphologyEx(scores, cv2.MORPH_OPEN, disc(1))
        for threshold in THRESHOLDS:
            if not (parts := _parts(opened > threshold)):
                break  # A higher one cuts less.
            for _, contour in choose(parts):
                blob = filled(contour, *scores.shape)
                if features := extractor.features(contour, blob):
                    found.append(Candidate(blob, features))
    return found


def vote_by_score(found: list[Candidate]) -> np.ndarray:
    blobs = [candidate.blob for candidate in found]
    return vote(blobs, np.array([candidate.score for candidate in found]))


def vote(blobs: list[np.ndarray], blob_scores: np.ndarray) -> np.ndarray:
    """Compute each pixel's share of the votes. A blob has e^score of them."""
    weights = np.exp(blob_scores - blob_scores.max())
    shares = np.zeros(blobs[0].shape, np.float32)
    for blob, weight in zip(blobs, weights / weights.sum(), strict=True):
        if weight > NEGLIGIBLE:
            shares += np.float32(weight) * blob
    return shares


def _parts(mask: np.ndarray) -> list[_Part]:
    """List a mask's components by their contours. Specks are skipped, to save time."""
    contours, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    return [_Part(area, one) for one in contours if (area := cv2.contourArea(one)) >= SMALLEST_BLOB]


def _leading(parts: list[_Part], shape: tuple[int, ...]) -> list[_Part]:
    """Pick the largest and most central part, and the runner-up if that is close."""
    if len(parts) < 2:
        return parts
    prominences = [prominence(part.area, moments(part.contour)[1:3], shape) for part in parts]
    order = sorted(range(len(parts)), key=lambda at: -prominences[at])[:MOST_PARTS]
    return [parts[at] for at in order if prominences[at] > prominences[order[0]] - CLOSE]


def prominence(area: float, centre: Iterable[float], shape: tuple[int, ...]) -> float:
    x, y = centre
    return math.log(area) - OFF_CENTRE * math.dist((x / shape[1], y / shape[0]), (0.5, 0.5)) ** 2
