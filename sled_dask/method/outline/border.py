"""Place the lesion's border pixel by pixel, by its colour against the skin around it."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask.masks.morphology import (
    components,
    convex_hull,
    fill_holes,
    radius_of,
    signed_distance,
    surrounding_window,
)
from sled_dask.method.prepare.pixels import median

# A region's colour against the skin just around it.


#: Nearby skin is the ring between these distances from the outline, in reaches.
RING = (0.3, 0.7)
#: The weights of L, a and b. Pale pigment shows in b, and shading does not.
LAB_WEIGHTS = (1.0, 1.0, 2.0)
#: The radius of a typical lesion, as a share of the root of the picture's area.
TYPICAL_RADIUS = 0.18


class Surroundings(NamedTuple):
    reach: float  #: the unit of length in pixels: between the region's radius and a typical one
    distance: np.ndarray  #: from the outline, in reaches; negative inside
    share: np.ndarray  #: each pixel's place between the skin's colour (0) and the region's (1)
    contrast: float  #: the distance between those two colours
    skin: np.ndarray  #: its colour, in CIELAB


def surroundings(region: np.ndarray, lab: np.ndarray, valid: np.ndarray) -> Surroundings | None:
    """Compare a region's colour with the skin around it; None if either has no valid pixels."""
    lesion = region & valid
    if not lesion.any():
        return None
    reach = radius_of(region) ** 0.7 * (TYPICAL_RADIUS * math.sqrt(region.size)) ** 0.3
    distance = signed_distance(region) / reach
    ring = np.flatnonzero(valid & (distance > RING[0]) & (distance < RING[1]))
    if not len(ring):
        return None
    skin = median(lab.reshape(-1, 3).take(ring[::7], axis=0))
    step = np.array(cv2.mean(lab, lesion.view(np.uint8))[:3]) - skin
    axis = step * LAB_WEIGHTS
    contrast = math.sqrt((axis * step).sum()) + 1e-3
    projection = np.append(axis, -(axis * skin).sum()) / contrast**2
    return Surroundings(reach, distance, cv2.transform(lab, projection[None]), contrast, skin)


# The lesion's border, pixel by pixel.
#
# Forest scores saturate at any unusual colour and are constant in a superpixel, so they say where
# the lesion is but not exactly where it ends. Here it ends where the colour has come a set share
# of the way from the skin around it to the lesion's own.


#: The border lies at this share of the way.
LEVEL = 0.47
TYPICAL_CONTRAST = 25.0
#: Shares beyond these limits count no more, so that a black core does not spread in the blur.
LIMITS = (-0.2, 0.7)
#: How much one reach of distance from the vote's outline counts against moving there, the power of
#: the contrast by which that falls, and the votes' own weight.
STIFFNESS = 0.8
FAINTNESS = 0.4
VOTES = 0.15
#: The blur of the evidence, in reaches.
SMOOTHING = 0.045
#: The share of the way that a rounded outline moves toward its convex hull.
HULL = 0.4
#: Its blur and its growth, as shares of its radius.
ROUNDING = 0.06
GROWTH = 0.03


def refine_border(
    region: np.ndarray, shares: np.ndarray, lab: np.ndarray, valid: np.ndarray
) -> np.ndarray:
    """Refine the border after a vote, whose `shares` are better evidence than faint colours."""
    around = surroundings(region, lab, valid)
    if around is None:
        return region
    stiffness = STIFFNESS * (TYPICAL_CONTRAST / around.contrast) ** FAINTNESS
    evidence = (around.share.clip(*LIMITS) - LEVEL) * valid + VOTES * (shares - 0.5)
    evidence -= stiffness * around.distance
    mask = cv2.GaussianBlur(evidence, (0, 0), SMOOTHING * around.reach) > 0
    labels = components(mask)
    shared = labels[mask & region]  # The component that the vote's outline overlaps most is kept.
    return fill_holes(labels == np.bincount(shared).argmax()) if len(shared) else region


def round_outline(region: np.ndarray, growth: float = GROWTH) -> np.ndarray:
    """Draw the outline as clinicians do: smooth, a little outside, and across narrow bays."""
    if not region.any():
        return region
    radius = radius_of(region)
    window = surrounding_window(region, (max(growth, 0) + 3 * ROUNDING) * radius)
    near = np.ascontiguousarray(region[window])
    distance = (1 - HULL) * signed_distance(near) + HULL * signed_distance(convex_hull(near))
    rounded = np.zeros_like(region)
    rounded[window] = cv2.GaussianBlur(distance, (0, 0), ROUNDING * radius) < growth * radius
    return rounded
