"""Measure a candidate region: its shape, its edge, and how it differs from the ring around it."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask.masks.contours import hull_area
from sled_dask.masks.kernels import kernel
from sled_dask.masks.morphology import field_edge
from sled_dask.masks.runs import find_runs
from sled_dask.method.outline.scene import Scene
from sled_dask.method.prepare.pixels import quantile

#: A typical lesion's share of the view.
TYPICAL_AREA = 0.15
#: The ring around a blob is this many pixels wide, plus this share of the blob's radius.
RING_PIXELS = 2
RING_SHARE = 0.35
#: Hue counts more than lightness, which shading changes.
LAB_SCALE = np.sqrt(np.array([1, 2, 2], np.float32))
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
        squares = np.einsum("yxc,yxc->yx", lab, lab)
        layers = [*cv2.split(lab), squares, scene.texture, *scene.maps, np.ones_like(squares)]
        self.running = _running_sums(cv2.merge(layers), scene.valid)
        self.totals = {layer: float(scene.maps[layer - DARK].sum()) for layer in (FOREST, DISTANCE)}
        self.border = field_edge(scene.valid)
        smooth = cv2.GaussianBlur(lab, (0, 0), 1)
        across, down = cv2.Sobel(smooth, -1, 1, 0), cv2.Sobel(smooth, -1, 0, 1)
        self.gradient = np.sqrt(cv2.transform(across * across + down * down, np.ones((1, 3)))) / 8
        gradients = self.gradient[scene.valid]
        self.usual_gradient = float(quantile(gradients, 0.5)) if len(gradients) else 0.0
        self.mottling = _mottling(scene)

    def features(self, contour: np.ndarray, blob: np.ndarray) -> RegionFeatures | None:
        """Measure a blob's features; None if it leaves no skin around it."""
        moments = cv2.moments(contour)
        area = moments["m00"]
        height, width = blob.shape
        reach = 1 + RING_PIXELS + RING_SHARE * math.sqrt(area / math.pi)
        left, top, across, down = cv2.boundingRect(contour)
        margin = int(reach) + 1
        bottom, right = top + down + margin, left + across + margin
        top, left = max(top - margin, 0), max(left - margin, 0)
        window = (~blob).view(np.uint8)[top:bottom, left:right]
        distance = cv2.distanceTransform(window, cv2.DIST_L2, 3)
        inside, around = _means(self.running, distance, top, left, reach).tolist()
        pixels = inside[COUNT]
        free, sharpness, log_sharpness = _along(contour[:, 0], self.gradient, self.border)
        if free < 3 or not (pixels and around[COUNT]):
            return None
        size = math.log(area / blob.size / TYPICAL_AREA)
        contact = 1 - free / len(contour)
        step = math.dist(inside[:3], around[:3])
        inertia = moments["mu20"] + moments["mu02"]
        centre = moments["m10"] / area / (width - 1), moments["m01"] / area / (height - 1)
        shared = {layer: inside[layer] * pixels for layer in self.totals}
        overlap = {key: part / (pixels + self.totals[key] - part) for key, part in shared.items()}
        return RegionFeatures(
            odd_size=size**2,
            size_if_mottled=size * self.mottling,
            solidity=math.log(area / hull_area(contour)),
            elongation=math.hypot(moments["mu20"] - moments["mu02"], 2 * moments["mu11"]) / inertia,
            off_centre=(off_centre := 2 * math.dist(centre, (0.5, 0.5))),
            far_off_centre=off_centre**2,
            contact=contact,
            any_contact=math.sqrt(contact),
            edge=log_sharpness,
            edge_stands_out=sharpness / (sharpness + 2 * self.usual_gradient + 1e-3),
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
            forest_overlap=overlap[FOREST],
            distance_overlap=overlap[DISTANCE],
        )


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
def _means(
    running: np.ndarray, distance: np.ndarray, top: int, left: int, reach: float
) -> np.ndarray:
    """Average the layers in a blob and in its ring, which starts a pixel away. `COUNT` is summed.

    `distance` from the blob covers a window whose corner is at `top` and `left`.
    """
    blob, ring, neither = 0, 1, -1
    zones = np.full(distance.shape, neither, np.int8)
    for y in range(len(distance)):
        for x in range(distance.shape[1]):
            away = distance[y, x]
            if away == 0:
                zones[y, x] = blob
            elif 1 < away <= reach:
                zones[y, x] = ring
    sums = np.zeros((2, COUNT + 1))
    for y, start, stop, zone in find_runs(zones):
        for layer in range(COUNT + 1):
            sums[zone, layer] -= running[top + y, left + start, layer]
            sums[zone, layer] += running[top + y, left + stop, layer]
    for zone in (blob, ring):
        for layer in range(COUNT):
            sums[zone, layer] /= max(sums[zone, COUNT], 1)
    return sums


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


def _spread(means: list[float]) -> float:
    """Compute the variance of colour from the layers' means."""
    return abs(means[SQUARES] - math.hypot(*means[:3]) ** 2)


def _mottling(scene: Scene) -> float:
    """Compute the mean log of the local changes in redness."""
    redness = np.ascontiguousarray(scene.lab[..., 1])
    band = cv2.GaussianBlur(redness, (0, 0), 1.5) - cv2.GaussianBlur(redness, (0, 0), 5)
    return cv2.mean(np.log(np.abs(band) + 0.1), scene.valid.view(np.uint8))[0]
