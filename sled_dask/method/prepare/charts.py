"""Colour charts (Section IV-A): large discs of a colour unlike skin, cut by the picture's edge."""

import cv2
import numpy as np

from sled_dask.method.prepare.colour import to_lab
from sled_dask.method.support.shapes import (
    components,
    convex_hull,
    dilate,
    off_centre,
    opening,
    rim,
)

#: Charts are large, so they are sought in a small copy of the picture.
SIZE = (96, 72)
#: The least distance of a chart's (a, b) from the skin's.
UNLIKE_SKIN = 17
#: The least step in (a, b) across a chart's edge.
CRISP = 10
#: The least share of the picture that a chart covers.
LEAST_AREA = 0.008
#: A patch that comes this close to the centre (see `off_centre`) is taken for the lesion.
CENTRE = 0.15


def find_charts(rgb: np.ndarray, field: np.ndarray) -> np.ndarray:
    """Where the charts are, with a margin."""
    lab = to_lab(cv2.resize(rgb, SIZE, interpolation=cv2.INTER_AREA))
    inside = cv2.resize(field.view(np.uint8), SIZE, interpolation=cv2.INTER_NEAREST).view(bool)
    labels = components(opening(_chart_coloured(lab, inside) & inside, 1))
    at_edge = np.concatenate([rim(labels), labels[dilate(~inside, 1)]])
    charts = np.zeros(labels.shape, bool)
    for label in np.unique(at_edge[at_edge > 0]):
        part = labels == label
        patch = convex_hull(part)
        is_solid = part.sum() > max(LEAST_AREA * labels.size, 0.6 * patch.sum())
        is_aside = off_centre(*labels.shape)[patch].min() > CENTRE
        if is_solid and is_aside and _is_crisp(patch, lab, inside):
            charts |= patch
    size = field.shape[::-1]
    return cv2.resize(dilate(charts, 2).view(np.uint8), size, interpolation=cv2.INTER_NEAREST).view(
        bool
    )


def _is_crisp(patch: np.ndarray, lab: np.ndarray, inside: np.ndarray) -> bool:
    """A chart ends at once, while bluish skin around a large lesion fades."""
    edge = patch & dilate(~patch & inside, 1)
    step = cv2.morphologyEx(lab, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))[edge]
    return bool(edge.any() and np.median(np.hypot(step[:, 1], step[:, 2])) > CRISP)


def _chart_coloured(lab: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Colours that neither skin nor lesions have: cool ones, and warm ones that are vivid."""
    middle = inside & (off_centre(*inside.shape) < 0.9)
    if not middle.any():
        return middle
    skin_lightness, skin_a, skin_b = np.median(lab[middle], axis=0)
    lightness, a, b = cv2.split(lab)
    unlike = np.hypot(a - skin_a, b - skin_b) > UNLIKE_SKIN
    cool = (b < -5) | (a < -8)
    vivid = (np.hypot(a, b) > 48) & (lightness > 0.7 * skin_lightness)
    return unlike & (cool | vivid)
