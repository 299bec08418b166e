"""Saliency maps at one scale, which the settings call second opinions."""

from typing import NamedTuple

import cv2
import numpy as np

from sled_dask.masks.kernels import kernel
from sled_dask.masks.morphology import field_edge
from sled_dask.method.prepare import Prepared
from sled_dask.method.prepare.pixels import quantile, to_lab
from sled_dask.method.scale.bisection import bisect
from sled_dask.method.scale.outliers import outlier_scores, scaled_to_unit_range
from sled_dask.method.scale.superpixels import Superpixels
from sled_dask.method.settings import Settings

# The paper's map asks what is dark; these ask what is unlike the rim.
#
# So they find pink, pale and rough lesions too, and are not misled by shading.


SALIENCY_MAPS = ("forest", "distance", "barrier")
#: The rim's width, and that of the band whose healthy regions train the forest, as shares of the
#: way from the field's edge to its middle.
RIM_WIDTH = 0.3
BAND = 0.5
#: The least variance of skin in L, a, b and texture, so that smooth skin makes no speck an outlier.
SKIN_NOISE = np.diag([1, 0.3, 0.3, 0.01])
#: The width of the bisection's weighting, as a share of each side.
CENTRE_SIGMA = 0.25
#: The weights of L, a and b in a barrier.
BARRIER_WEIGHTS = (1.0, 1.5, 1.5)


class SaliencyMap(NamedTuple):
    scores: np.ndarray  #: by superpixel, from 0 to 1
    variance: float  #: between the classes of its bisection


def saliency_maps(
    image: Prepared,
    superpixels: Superpixels,
    regions: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[SaliencyMap, ...]:
    """Compute one scale's saliency maps, in the order of `SALIENCY_MAPS`."""
    assert image.texture is not None
    positions = image.positions(superpixels.centroids)
    depth = _depths(image, superpixels)
    rim = depth <= depth.min() + RIM_WIDTH
    unshaded = without_shading(
        superpixels.colours, positions, np.exp(-((depth / RIM_WIDTH) ** 2)) + 1e-4
    )
    features = np.column_stack([to_lab(unshaded[None])[0], _at(image.texture, superpixels)])
    distance = _mahalanobis(features, features[rim])
    # Toward the centre, so that a dim periphery does not outweigh a small lesion.
    weights = superpixels.areas * np.exp(-(positions**2).sum(axis=1) / (2 * CENTRE_SIGMA**2))
    unlike, variance = bisect(regions, -np.log1p(distance)[:, None], weights)
    forest = outlier_scores(features, ~unlike & (depth < BAND), settings, rng)
    # Capped near the centre's highest, so that ink or a ruler does not set the scale.
    capped = np.minimum(distance, quantile(distance[depth >= depth.max() / 3], 0.97))
    return tuple(
        SaliencyMap(scaled_to_unit_range(scores).astype(np.float32), variance)
        for scores in (forest, capped, _enclosure(superpixels, depth))
    )


def _mahalanobis(features: np.ndarray, skin: np.ndarray) -> np.ndarray:
    spread = skin - skin.mean(axis=0)
    offsets = features - quantile(skin, 0.5)
    precision = cv2.invert(spread.T @ spread / len(skin) + SKIN_NOISE)[1]
    return np.sqrt((offsets @ precision * offsets).sum(axis=1))


def _enclosure(superpixels: Superpixels, depth: np.ndarray) -> np.ndarray:
    lab = to_lab(superpixels.colours[None])[0]
    outermost = depth <= quantile(depth, 0.15)
    channels = np.ascontiguousarray((lab * BARRIER_WEIGHTS).T)
    return np.sqrt(
        1 + sum(barriers(channel, superpixels.touching, outermost) for channel in channels)
    )


def _depths(image: Prepared, superpixels: Superpixels) -> np.ndarray:
    """Measure how far inside the field each superpixel lies: 0 at its edge, 1 in its middle."""
    inside = ~field_edge(np.ascontiguousarray(image.valid[::3, ::3]))
    depth = _at(cv2.distanceTransform(inside.view(np.uint8), cv2.DIST_L2, 3), superpixels)
    return depth / max(depth.max(), 1)


def _at(smaller: np.ndarray, superpixels: Superpixels) -> np.ndarray:
    """Sample a reduced map at the superpixels' centroids."""
    rows, columns = ((superpixels.centroids + 0.5) / superpixels.labels.shape * smaller.shape).T
    return smaller[rows.astype(int), columns.astype(int)].astype(np.float64)


# Shading: a tilt and a vignette, which multiply all of a picture's colours.


#: Restrains the slopes and, more so, the curvature, which could explain a lesion away.
RIDGE = np.diag([0, 2.5e-4, 2.5e-4, 6e-4])
#: Added before taking logs, so that noise in black counts little.
LOG_FLOOR = 8
ROUNDS = 3


def without_shading(colours: np.ndarray, positions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Divide the shading out. It is fitted where `weights` are high, discounting outliers."""
    y, x = positions.T
    terms = np.array([np.ones(len(y)), y, x, y**2 + x**2])
    logs = np.log(np.ascontiguousarray(colours) + LOG_FLOOR)
    trust = weights
    counted = weights >= 0.3 * weights.max()
    for _ in range(ROUNDS):
        fit = cv2.solve(*_normal_equations(terms, logs, trust))[1]
        residuals, errors = _residuals(terms, logs, fit)
        trust = weights / (1 + errors / (2 * quantile(errors[counted], 0.5) + 1e-6)) ** 2
    return (np.exp(residuals + fit[0]) - LOG_FLOOR).clip(0, 255)


@kernel
def _normal_equations(
    terms: np.ndarray, logs: np.ndarray, trust: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Set up the weighted ridge regression. BLAS would sum in an order that varies by processor."""
    left = np.zeros((4, 4))
    right = np.zeros((4, 3))
    for node in range(len(trust)):
        for term in range(4):
            weighted = trust[node] * terms[term, node]
            for other in range(4):
                left[term, other] += weighted * terms[other, node]
            for channel in range(3):
                right[term, channel] += weighted * logs[node, channel]
    return left + RIDGE * left[0, 0], right


@kernel
def _residuals(
    terms: np.ndarray, logs: np.ndarray, fit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Subtract the fitted shading. Also return each node's sum of squares."""
    residuals = logs.copy()
    errors = np.zeros(len(logs))
    for node in range(len(logs)):
        for channel in range(3):
            for term in range(4):
                residuals[node, channel] -= terms[term, node] * fit[term, channel]
            errors[node] += residuals[node, channel] ** 2
    return residuals, errors


# The minimum barrier distance between superpixels (Strand et al., CVIU 2013).
#
# A path's barrier is the range of the values along it. Shading raises it little, since a path can
# follow one shade out to the rim. A lesion, whatever its colour, has no such way out.


@kernel
def barriers(values: np.ndarray, touching: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Compute each node's least barrier to a seed, or 0 if it has no path to one.

    Every node keeps only its best path so far, the usual approximation. It can err upward.
    """
    low, high = values.copy(), values.copy()
    barrier = np.where(seeds, 0.0, np.inf)
    pairs = touching[::1]
    changed = True
    while changed:
        changed = False
        for pair in range(len(pairs)):
            for side in range(2):
                source = pairs[pair, side]
                node = pairs[pair, 1 - side]
                lowest, highest = min(low[source], values[node]), max(high[source], values[node])
                if barrier[source] < np.inf and highest - lowest < barrier[node]:
                    low[node] = lowest
                    high[node] = highest
                    barrier[node] = highest - lowest
                    changed = True
        pairs = pairs[::-1]  # They are in reading order, so this sweeps down and up in turn.
    return np.where(barrier < np.inf, barrier, 0.0)
