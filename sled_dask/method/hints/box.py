"""Outline the lesion in a box."""

import math
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask.masks.morphology import central_component, signed_distance
from sled_dask.method.hints.given import (
    Box,
    Hints,
    corners_on_canvas,
    depth_in_ellipse,
    from_middle,
    retrained,
)
from sled_dask.method.outline import Analysis, Outline
from sled_dask.method.outline.border import LIMITS, round_outline, surroundings
from sled_dask.method.outline.confidence import ConfidenceFeatures
from sled_dask.method.outline.scene import Scene, in_view
from sled_dask.method.outline.vote import Candidate, candidates_in, vote
from sled_dask.method.prepare import Prepared
from sled_dask.method.prepare.pixels import to_lab

# The lesion in a box, and whether the gaps around it are room.
#
# A gap between the box and the lesion found in it is either room that the person left, or margin
# that the outline lacks. It counts as room if the lesion is clear, and the rest is plain skin.


#: Blobs are sought within this multiple of the box.
NEAR = 1.4
#: Gaps are shares of the box's sides. A blob loses score for reaching beyond the box, for the
#: squares of its gaps, and for their spread.
BEYOND = 25
LOOSE = 22
UNEVEN = 50
#: The rim of the box's ellipse is this share of its radius deep.
RIM = 0.3
#: The log odds that the gaps are room: an offset, and the weights of the lesion's features and of
#: the mean score on the rim.
OFFSET = -7.2
SEPARATION = 4.0
STABILITY = 4.9
AGREEMENT = 6.5
RIM_SCORE = -6.6
#: No side moves in by more than this share of the box.
MOST_ROOM = 0.42


class BoxedLesion(NamedTuple):
    region: np.ndarray  #: of the view
    scores: np.ndarray  #: of the view, by forests that took all outside the box for skin
    belief: float  #: that the region is the whole lesion, and its gaps are room
    box: Box  #: without that room


def boxed_lesion(analysis: Analysis, hints: Hints) -> BoxedLesion:
    """Find the lesion in the box, and shrink the box by the room that seems to be around it."""
    assert hints.box
    guided = retrained(analysis, hints)
    image, scene = guided.image, guided.scene
    region, features, _ = _consensus_in(hints.box, guided)
    if features is None or hints.is_tight:
        return BoxedLesion(region, scene.maps[0], 0.0, hints.box)
    gaps = _gaps(region, image, hints.box)
    belief = _belief(features, _rim_score(hints.box, image, scene))
    box = _moved_in(hints.box, (belief * gaps).clip(0, MOST_ROOM))
    return BoxedLesion(region, scene.maps[0], belief, _holding(box, hints))


def _belief(features: ConfidenceFeatures, rim_score: float) -> float:
    odds = OFFSET + RIM_SCORE * rim_score + AGREEMENT * features.agreement
    odds += SEPARATION * features.separation + STABILITY * features.stability
    return 1 / (1 + math.exp(-odds))


def _rim_score(box: Box, image: Prepared, scene: Scene) -> float:
    depth = depth_in_ellipse(box, image, scene.valid.shape)
    rim = (depth > 0) & (depth < RIM)
    return float(np.mean(scene.maps, axis=0)[rim].mean()) if rim.any() else 1.0


def _moved_in(box: Box, shares: np.ndarray) -> Box:
    left, top, right, bottom = box
    inward = np.array([right - left, bottom - top, left - right, top - bottom])
    return Box(*(box + (shares * inward).round().astype(int)).tolist())


def _holding(box: Box, hints: Hints) -> Box:
    """Grow a box to contain the points on lesion."""
    for x, y, is_lesion in hints.points:
        if is_lesion:
            box = Box(
                min(box.left, x), min(box.top, y), max(box.right, x + 1), max(box.bottom, y + 1)
            )
    return box


def _consensus_in(box: Box, analysis: Analysis) -> Outline:
    """Hold the usual vote, with the box in place of the picture's centre."""
    image, scene = analysis.image, analysis.scene
    near = from_middle(box, image, scene.valid.shape).max(axis=0) < NEAR
    found = candidates_in(scene.maps, analysis.extractor, near)
    if not found:
        return Outline(np.zeros_like(scene.valid), None)
    scores = np.array([_score_in_box(candidate, image, box) for candidate in found])
    return analysis.consensus(vote([candidate.blob for candidate in found], scores))


def _score_in_box(candidate: Candidate, image: Prepared, box: Box) -> float:
    gaps = _gaps(candidate.blob, image, box)
    loss = BEYOND * (-gaps).clip(0, 0.5).sum()
    loss += LOOSE * (gaps.clip(0, 1) ** 2).sum()
    loss += UNEVEN * gaps.clip(-0.5, 1).std()
    return candidate.score_anywhere - float(loss)


def _gaps(region: np.ndarray, image: Prepared, box: Box) -> np.ndarray:
    """Measure the left, top, right and bottom gaps from the box to a region, as shares of it."""
    (top, left), (bottom, right) = corners_on_canvas(box, image, region.shape)
    x, y, width, height = cv2.boundingRect(region.view(np.uint8))
    gaps = np.array([x - left, y - top, right - x - width, bottom - y - height])
    return gaps / np.tile([right - left, bottom - top], 2)


# The outline within a box: an ellipse, moved by the colours and by the lesion found in it.


#: The closer view has this share of the box's sides around it, and is resized to this shape.
MARGIN = 0.3
CANVAS = (144, 144)
#: Evidence is the colour's share of the way to lesion, less a level. To that come, times these,
#: the forests' scores; the depth in the lesion that was found, as far as it is believed; and the
#: depth in the box's ellipse, which counts more where the contrast is under the usual.
LEVEL = 0.5
FORESTS = 0.2
FOUND = 1.6
ELLIPSE = 0.45
USUAL_CONTRAST = 25
#: Depths are in halves of the box's side. That in the lesion counts up to this.
DEEPEST = 0.3
#: The evidence's blur, as a share of the box's side.
SMOOTHING = 0.012
#: The outline stays within this multiple of the box.
REACH = 1.1
#: The outline goes this share of the way to the box's sides.
STRETCH = 0.5


def outline_in_box(analysis: Analysis, hints: Hints) -> tuple[Prepared, np.ndarray]:
    """Return the picture with its view around the box, and the lesion's region in that view."""
    image = analysis.image
    lesion = boxed_lesion(analysis, hints)
    closer = _closer(image, lesion.box)
    low, high = corners_on_canvas(lesion.box, closer, CANVAS)
    side = float(np.mean(high - low))
    evidence = cv2.GaussianBlur(_evidence(lesion, image, closer, side), (0, 0), SMOOTHING * side)
    in_reach = from_middle(lesion.box, closer, CANVAS).max(axis=0) < REACH
    region = central_component((evidence > 0) & in_reach, 0.3)
    if not region.any():
        region = depth_in_ellipse(lesion.box, closer, CANVAS) > 0
    return closer, _stretched(round_outline(region, 0), low, high, STRETCH)


def _evidence(lesion: BoxedLesion, image: Prepared, closer: Prepared, side: float) -> np.ndarray:
    """Map the evidence on the canvas: positive for lesion, negative for skin."""
    valid = in_view(image.valid, closer, CANVAS)
    depth = depth_in_ellipse(lesion.box, closer, CANVAS)
    around = surroundings(depth > 0, to_lab(in_view(image.rgb, closer, CANVAS)), valid)
    if around is None:
        return depth
    found = _seen_closer(lesion.region, image, closer) > 0.5
    found_depth = (-2 * signed_distance(found) / side).clip(-DEEPEST, DEEPEST)
    evidence = around.share.clip(*LIMITS) - LEVEL
    evidence += FORESTS * (_seen_closer(lesion.scores, image, closer) - 0.5)
    evidence += FOUND * lesion.belief * found_depth
    return evidence * valid + ELLIPSE * USUAL_CONTRAST / around.contrast * depth


def _seen_closer(layer: np.ndarray, image: Prepared, closer: Prepared) -> np.ndarray:
    """Resample a layer from the picture's view to the canvas."""
    whole = np.zeros(image.valid.shape, np.float32)
    whole[image.view] = cv2.resize(layer.astype(np.float32), whole[image.view].shape[::-1])
    return cv2.resize(whole[closer.view], CANVAS[::-1])


def _closer(image: Prepared, box: Box) -> Prepared:
    view = []
    sides = (box.top, box.bottom), (box.left, box.right)
    for (low, high), full, working in zip(sides, image.input_shape, image.valid.shape, strict=True):
        margin = MARGIN * (high - low)
        scale = working / full
        start, stop = math.floor((low - margin) * scale), math.ceil((high + margin) * scale)
        view.append(slice(max(start, 0), min(stop, working)))
    return replace(image, view=(view[0], view[1]))


def _stretched(region: np.ndarray, low: np.ndarray, high: np.ndarray, share: float) -> np.ndarray:
    """Move a region's sides a share of the way to those of a box."""
    if not region.any():
        return region
    left, top, width, height = cv2.boundingRect(region.view(np.uint8))
    start, stop = np.array([top, left]), np.array([top + height, left + width])
    goal = start + share * (low - start), stop + share * (high - stop)
    scale = (goal[1] - goal[0]) / (stop - start)
    shift = goal[0] - 0.5 - scale * (start - 0.5)
    moving = np.array([[scale[1], 0, shift[1]], [0, scale[0], shift[0]]])
    return cv2.warpAffine(region.astype(np.float32), moving, CANVAS[::-1]) > 0.5
