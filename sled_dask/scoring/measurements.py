"""A lesion's shape and colour, in pixels of its photograph and in CIELAB."""

import math

import cv2
import numpy as np
from skimage.color import rgb2lab
from skimage.measure import perimeter_crofton

from sled_dask.masks.morphology import radius_of, resized, signed_distance
from sled_dask.masks.polygons import fill_polygon
from sled_dask.method.prepare.artefacts import field_of_view, within_frames
from sled_dask.method.prepare.pixels import shrunk

MEASUREMENTS = (
    "area",
    "perimeter",
    "longest_diameter",
    "compactness",
    "solidity",
    "asymmetry_major",
    "asymmetry_minor",
    *(f"{channel}_{what}" for what in ("mean", "std") for channel in "Lab"),
    "skin_ita",
)
#: A larger lesion's shape, and a larger photograph's colours, are measured on a copy of this side.
SIDE = 1024
#: Colours are those of at most this many pixels, sampled evenly.
MOST_PIXELS = 20_000
#: The skin around lies between these distances from the outline, in the lesion's radii.
RING = (0.15, 0.6)
#: That ring is found on a copy of this side.
RING_SIDE = 384
#: From a pixel's centre to the middles of its sides, as in scikit-image, and just beyond.
_SIDES = 0.5001 * np.array([(0, 1), (0, -1), (1, 0), (-1, 0)], np.float32)


def measure(mask: np.ndarray, rgb: np.ndarray) -> dict[str, float]:
    """Measure a lesion's shape and colours, where possible. `rgb` is in sRGB, at any size."""
    area = int(np.count_nonzero(mask))
    if not area:
        return {"area": 0}
    return {"area": area} | _shape(mask, area) | _colours(mask, rgb) | _skin(mask, rgb)


def _shape(mask: np.ndarray, area: int) -> dict[str, float]:
    left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
    step = -(-max(width, height) // SIDE)  # An uneven step would make the outline jagged.
    small = np.ascontiguousarray(mask[top : top + height : step, left : left + width : step])
    if not small.any():
        return {}
    perimeter = perimeter_crofton(small) * step
    convex = np.zeros_like(small)
    fill_polygon(convex, _hull(small) + 0.5)
    hull = _hull(convex)
    major, minor = _asymmetries(small)
    return {
        "perimeter": perimeter,
        "longest_diameter": float(np.linalg.norm(hull[:, None] - hull, axis=2).max()) * step,
        "compactness": 4 * math.pi * area / perimeter**2,
        "solidity": np.count_nonzero(small) / np.count_nonzero(convex),
        "asymmetry_major": major,
        "asymmetry_minor": minor,
    }


def _hull(mask: np.ndarray) -> np.ndarray:
    contours, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    centres = cv2.convexHull(np.vstack(contours)).astype(np.float32)
    return cv2.convexHull((centres + _SIDES).reshape(-1, 2)).reshape(-1, 2)


def _asymmetries(mask: np.ndarray) -> list[float]:
    """Compute the share of the area that is mirrored onto skin, in the major and the minor axis."""
    levels = mask.view(np.uint8)
    moments = cv2.moments(levels, binaryImage=True)
    centre = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
    major = math.atan2(2 * moments["mu11"], moments["mu20"] - moments["mu02"]) / 2
    shares = []
    for angle in (major, major + math.pi / 2):
        axis = np.array([math.cos(angle), math.sin(angle)])
        mirror = 2 * np.outer(axis, axis) - np.eye(2)
        matrix = np.column_stack([mirror, centre - mirror @ centre])
        mirrored = cv2.warpAffine(levels, matrix, mask.shape[::-1], flags=cv2.INTER_NEAREST)
        shares.append(1 - cv2.countNonZero(cv2.bitwise_and(levels, mirrored)) / moments["m00"])
    return shares


def _colours(mask: np.ndarray, rgb: np.ndarray) -> dict[str, float]:
    inside = resized(mask, rgb.shape, cv2.INTER_NEAREST_EXACT)
    if not inside.any():
        return {}
    lab = _lab_of(rgb, inside)
    means = zip(("L_mean", "a_mean", "b_mean"), lab.mean(axis=0).tolist(), strict=True)
    deviations = zip(("L_std", "a_std", "b_std"), lab.std(axis=0).tolist(), strict=True)
    return dict(means) | dict(deviations)


def _skin(mask: np.ndarray, rgb: np.ndarray) -> dict[str, float]:
    rgb = shrunk(rgb, RING_SIDE)
    inside = resized(mask, rgb.shape, cv2.INTER_NEAREST_EXACT)
    if not inside.any():
        return {}
    field = np.zeros_like(inside)
    view = within_frames(rgb)
    field[view] = field_of_view(np.ascontiguousarray(rgb[view]))
    distance = signed_distance(inside) / radius_of(inside)
    ring = field & (distance > RING[0]) & (distance < RING[1])
    if not ring.any():
        return {}
    lightness, _, yellow = np.median(_lab_of(rgb, ring), axis=0)
    # Under bluish light the usual arctangent would jump from the lightest skin to the darkest.
    return {"skin_ita": math.degrees(math.atan2(lightness - 50, max(yellow, 0)))}


def _lab_of(rgb: np.ndarray, where: np.ndarray) -> np.ndarray:
    places = np.flatnonzero(where)
    step = -(-len(places) // MOST_PIXELS)
    return rgb2lab(rgb.reshape(-1, 3)[places[::step]])
