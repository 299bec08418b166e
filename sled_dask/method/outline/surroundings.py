"""A region's colour against the skin just around it."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask.method.support.shapes import radius_of, signed_distance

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


def surroundings(region: np.ndarray, lab: np.ndarray, valid: np.ndarray) -> Surroundings | None:
    """None if the region is empty, or leaves no skin to compare it with."""
    lesion = region & valid
    if not lesion.any():
        return None
    reach = radius_of(region) ** 0.7 * (TYPICAL_RADIUS * math.sqrt(region.size)) ** 0.3
    distance = signed_distance(region) / reach
    ring = np.flatnonzero(valid & (distance > RING[0]) & (distance < RING[1]))
    if not len(ring):
        return None
    skin = np.median(lab.reshape(-1, 3)[ring[::7]], axis=0)
    step = np.array(cv2.mean(lab, lesion.view(np.uint8))[:3]) - skin
    axis = step * LAB_WEIGHTS
    contrast = math.sqrt((axis * step).sum()) + 1e-3
    projection = np.append(axis, -(axis * skin).sum()) / contrast**2
    return Surroundings(reach, distance, cv2.transform(lab, projection[None]), contrast)
