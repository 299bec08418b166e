"""Measure a candidate region: its shape, its edge, and how it differs from the ring around it."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask.masks.contours import hull_area, moments, row_extents
from sled_dask.masks.kernels import kernel
from sled_dask.masks.morphology import field_edge
from sled_dask.method.outline.scene import Scene
from sled_dask.method.prepare.pixels import quantile

#: A typical lesion's share of the view.
TYPICAL_AREA = 0.15
#: The ring around a blob is this many pixels wide, plus this share of the blob's radius.
RING_PIXELS = 2
RING_SHARE = 0.35
#: The lengths of a step along a side and across a corner, as in OpenCV's distance transform.
STRAIGHT, DIAGONAL = 0.955, 1.3693
#: Hue counts more than lightness, which shading changes.
LAB_SCALE = np.sqrt(np.array([1, 2, 2], np.float32))
_SUM = np.ones((1, 3), np.float32)
#: The layers that are summed, after L, a and b.
SQUARES, TEXTURE, DARK, FOREST, DISTANCE, BARRIER, COUNT = range(3, 10)


class RegionFeatures(NamedTuple):
    odd_size: float  #: the square of `size`, the log of the area over a typical one
    size_if_mottled: float  #: `size` times the picture's mottling, which a close-up has more of
    solidity: float  #: the log of its share of its convex hull
    elongation: float
    off_centre: float
    far_off_centre: float  #: the square of that
    contact: float  #: the share of the outline that lies along the field's edge
    any_contact: float  #: the root of that: a little contact is common, and much is not
    edge: float  #: the mean log of the colour gradient along the outline
    edge_stands_out: float  #: that gradient against the picture's; artefacts have the most
    separation: float  #: the log of the colour step from the ring, over the spread within both
    variety: float  #: the log of the spread of colour inside
    redness: float  #: the share of the colour step that is toward red
    texture_inside: float
    texture_around: float
    dark_inside: float  #: this and the next four are means of the saliency maps
    dark_around: float
    distance_inside: float
    barrier_inside: float
    forest_around: float
    forest_overlap: float  #: this and the next are soft Jaccards with whole maps
    distance_overlap: float


class FeatureExtractor:
    """The layers of one scene, prepared for measuring the region features of its blobs."""

    def __init__(self, scene: Scene) -> None:
        lab = scene.lab * LAB_SCALE
        squares = cv2.transform(lab * lab, _SUM)
        layers = [lab, squares, scene.texture, *scene.maps, np.ones_like(squares)]
        self.running = _running_sums(cv2.merge(layers), scene.valid)
        self.border = field_edge(scene.valid)
        smooth = cv2.GaussianBlur(lab, (0, 0), 1)
        across, down = cv2.Sobel(smooth, -1, 1, 0), cv2.Sobel(smooth, -1, 0, 1)
        self.gradient = np.sqrt(cv2.transform(across * across + down * down, _SUM)) / 8
        gradients = self.gradient[scene.valid]
        usual_gradient = float(quantile(gradients, 0.5)) if len(gradients) else 0.0
        totals = (float(scene.maps[layer - DARK].sum()) for layer in (FOREST, DISTANCE))
        self.whole = usual_gradient, _mottling(scene), *totals

    def features(self, contour: np.ndarray, blob: np.ndarray) -> RegionFeatures | None:
        """Measure a blob's features; None if it leaves no skin around it."""
        values = _features(contour, blob, self.running, self.gradient, self.border, self.whole)
        return RegionFeatures._make(values.tolist()) if len(values) else None


@kernel
def _features(
    contour: np.ndarray,
    blob: np.ndarray,
    running: np.ndarray,
    gradient: np.ndarray,
    border: np.ndarray,
    whole: tuple[float, ...],
) -> np.ndarray:
    """List a blob's features, or none. An array leaves a kernel far sooner than a named tuple."""
    usual_gradient, mottling, all_forest, all_distance = whole
    area, x, y, elongation = moments(contour)
    reach = 1 + RING_PIXELS + RING_SHARE * math.sqrt(area / math.pi)
    inside, around = _means(running, contour, blob, reach)
    pixels = inside[COUNT]
    free, sharpness, log_sharpness = _along(contour[:, 0], gradient, border)
    if free < 3 or pixels < 1 or around[COUNT] < 1:
        return np.empty(0)
    size = math.log(area / blob.size / TYPICAL_AREA)
    contact = 1 - free / len(contour)
    step = math.sqrt(((inside[:3] - around[:3]) ** 2).sum())
    off_centre = 2 * math.hypot(x / (blob.shape[1] - 1) - 0.5, y / (blob.shape[0] - 1) - 0.5)
    forest, distance = inside[FOREST] * pixels, inside[DISTANCE] * pixels
    features = RegionFeatures(
        odd_size=size**2,
        size_if_mottled=size * mottling,
        solidity=math.log(area / hull_area(contour)),
        elongation=elongation,
        off_centre=off_centre,
        far_off_centre=off_centre**2,
        contact=contact,
        any_contact=math.sqrt(contact),
        edge=log_sharpness,
        edge_stands_out=sharpness / (sharpness + 2 * usual_gradient + 1e-3),
        separation=math.log((step**2 + 0.5) / (_spread(inside) + _spread(around) + 1)) / 2,
        variety=math.log(_spread(inside) + 1) / 2,
        redness=(inside[1] - around[1]) / (step + 1),
        texture_inside=inside[TEXTURE],
        texture_around=around[TEXTURE],
        dark_inside=inside[DARK],
        dark_around=around[DARK],
        distance_inside=inside[DISTANCE],
        barrier_inside=inside[BARRIER],
        forest_around=around[FOREST],
        forest_overlap=forest / (pixels + all_forest - forest),
        distance_overlap=distance / (pixels + all_distance - distance),
    )
    return np.array(list(features))


@kernel
def _running_sums(layers: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Sum each layer's valid pixels along the rows, up to but without each x."""
    height, width = valid.shape
    running = np.empty((height, width + 1, COUNT + 1))
    running[:, 0] = 0
    for y in range(height):
        for x in range(width):
            counts = np.float64(valid[y, x])
            for layer in range(COUNT + 1):
                running[y, x + 1, layer] = running[y, x, layer] + counts * layers[y, x, layer]
    return running


@kernel
def _means(running: np.ndarray, contour: np.ndarray, blob: np.ndarray, reach: float) -> np.ndarray:
    """Average the layers in a blob and in its ring, which starts a pixel away. `COUNT` is summed.

    The ring takes in all of a bay that opens up or down, which spares a distance transform.
    """
    inside, ring = sums = np.zeros((2, COUNT + 1))
    top, starts, stops = row_extents(contour)
    for row in range(len(starts)):
        y, start, stop = top + row, starts[row], stops[row]
        _add_run(inside, running, y, start, stop, 1)
        for x in range(start, stop):
            if not blob[np.uint64(y), np.uint64(x)]:  # in a bay
                _add_run(inside, running, y, x, x + 1, -1)
                above, below = max(y - 1, 0), min(y + 1, len(blob) - 1)
                is_near = blob[y, x - 1] | blob[y, x + 1] | blob[above, x] | blob[below, x]
                _add_run(ring, running, y, x, x + 1, int(not is_near))
    _add_widened(ring, running, top, starts, stops, reach, 1)
    _add_widened(ring, running, top, starts, stops, 1.0, -1)
    for zone in range(2):
        for layer in range(COUNT):
            sums[zone, layer] /= max(sums[zone, COUNT], 1)
    return sums


@kernel
def _add_widened(
    sums: np.ndarray,
    running: np.ndarray,
    top: int,
    starts: np.ndarray,
    stops: np.ndarray,
    reach: float,
    sign: int,
) -> None:
    """Add the sums over a shape that is given by its rows' extents, and widened by `reach`."""
    height, width = running.shape[0], running.shape[1] - 1
    more = int(reach / STRAIGHT)
    lefts = np.full(len(starts) + 2 * more, width)
    rights = np.zeros_like(lefts)
    for shift in range(2 * more + 1):
        half = _half_width(reach, abs(shift - more))
        for row in range(len(starts)):
            at = np.uint64(row + shift)
            lefts[at] = min(lefts[at], starts[row] - half)
            rights[at] = max(rights[at], stops[row] + half)
    for y in range(max(top - more, 0), min(top + len(starts) + more, height)):
        row = y - top + more
        _add_run(sums, running, y, max(lefts[row], 0), min(rights[row], width), sign)


@kernel
def _add_run(
    sums: np.ndarray, running: np.ndarray, y: int, start: int, stop: int, sign: int
) -> None:
    for layer in range(COUNT + 1):
        sums[layer] += sign * (running[y, stop, layer] - running[y, start, layer])


@kernel
def _half_width(reach: float, down: int) -> int:
    """Find how far a disc extends to either side, so many rows from its middle."""
    left = reach - STRAIGHT * down
    slanted = min(int(left / (DIAGONAL - STRAIGHT)), down)
    return slanted + int((left - slanted * (DIAGONAL - STRAIGHT)) / STRAIGHT)


@kernel
def _along(
    points: np.ndarray, gradient: np.ndarray, border: np.ndarray
) -> tuple[int, float, float]:
    """Count the points that are off the border, and give their gradient's mean and mean log."""
    free = 0
    total = 0.0
    logs = 0.0
    for point in range(len(points)):
        x, y = points[point, 0], points[point, 1]
        if not border[y, x]:
            free += 1
            total += gradient[y, x]
            logs += math.log(gradient[y, x] + 0.1)
    return free, total / max(free, 1), logs / max(free, 1)


@kernel
def _spread(means: np.ndarray) -> float:
    """Compute the variance of colour from the layers' means."""
    return abs(means[SQUARES] - means[0] ** 2 - means[1] ** 2 - means[2] ** 2)


def _mottling(scene: Scene) -> float:
    """Compute the mean log of the local changes in redness."""
    redness = np.ascontiguousarray(scene.lab[..., 1])
    band = cv2.GaussianBlur(redness, (0, 0), 1.5) - cv2.GaussianBlur(redness, (0, 0), 5)
    return cv2.mean(np.log(np.abs(band) + 0.1), scene.valid.view(np.uint8))[0]
