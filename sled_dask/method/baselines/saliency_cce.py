"""Saliency-CCE (Zhou et al., 2023): a thresholded map of colour volume and colour names."""

import math

import cv2
import numpy as np
from scipy.signal import find_peaks
from scipy.special import softmax
from skimage.morphology import reconstruction

from sled_dask.masks.morphology import components, disc, fill_holes, rim
from sled_dask.method.baselines import as_result
from sled_dask.method.prepare import Prepared
from sled_dask.method.prepare.artefacts import remove_hair
from sled_dask.method.prepare.pixels import resize, to_lab
from sled_dask.method.scale import ScaleResult
from sled_dask.method.settings import Settings

SIDE = 224
RADIUS = 14
THRESHOLDS = range(0, 256, 8)
#: A histogram's bin counts only above this many pixels.
LEAST_COUNT = 39
#: Black, blue, brown, grey, green, orange, pink, purple, red, white and yellow, in RGB.
PROTOTYPES = np.array(
    [
        (0, 0, 0),
        (0, 0, 1),
        (0.5, 0.4, 0.25),
        (0.5, 0.5, 0.5),
        (0, 1, 0),
        (1, 0.8, 0),
        (1, 0.5, 1),
        (1, 0, 1),
        (1, 0, 0),
        (1, 1, 1),
        (1, 1, 0),
    ]
)
#: The same names as everyday colours, which is what people mean by them; those above are extremes.
TYPICAL = np.array(
    [
        (20, 20, 20),
        (50, 90, 190),
        (125, 80, 45),
        (135, 135, 135),
        (70, 150, 60),
        (235, 135, 40),
        (235, 160, 175),
        (125, 60, 150),
        (195, 35, 40),
        (240, 240, 240),
        (235, 220, 70),
    ]
)
#: In Lab: the width of a name.
SOFTNESS = 15.0


def saliency_cce(
    image: Prepared, scale: int, settings: Settings, rng: np.random.Generator
) -> ScaleResult:
    rgb = remove_hair(resize(image.rgb, SIDE, SIDE), "closing")
    volume = _colour_volume(rgb)
    named = _named_saliency(rgb)
    product = np.minimum(named * _stretched(_scaled(volume), 0.05, 1), 255)
    saliency = np.rint(_refined((_refined(volume) + named) / 2 + product)).astype(np.uint8)
    mask = (saliency > valley(np.bincount(saliency.ravel(), minlength=256))).astype(np.float32)
    return as_result(cv2.resize(mask, image.valid.shape[::-1]), scale)


def valley(counts: np.ndarray) -> int:
    """Find the lowest bin between the two brightest peaks; 0 if there are fewer than two."""
    full = np.flatnonzero(counts > LEAST_COUNT)
    span = int(np.ptp(full)) + 1 if len(full) else 1
    apart = math.ceil(span / (5 if span >= 150 else 4))
    peaks = find_peaks(counts, height=LEAST_COUNT + 1, distance=apart)[0]  # An end bin is no peak.
    return int(peaks[-2] + counts[peaks[-2] : peaks[-1]].argmin()) if len(peaks) > 1 else 0


def _colour_volume(rgb: np.ndarray) -> np.ndarray:
    lightness, a, b = cv2.split(cv2.cvtColor(rgb / np.float32(255), cv2.COLOR_LRGB2Lab))
    return lightness * a * (b + _scaled(a))


def _named_saliency(rgb: np.ndarray) -> np.ndarray:
    chances = name_chances(rgb)
    attention = np.array([_surroundedness(_scaled(plane)) for plane in chances])
    likeliest = chances.argmax(axis=0) == np.arange(len(chances))[:, None, None]
    shares = likeliest.mean(axis=(1, 2))
    contrasts = ((PROTOTYPES[:, None] - PROTOTYPES) ** 2).sum(axis=2) @ shares * (shares > 0)
    weighted = np.tensordot(contrasts, [_scaled(plane) for plane in attention * likeliest], 1)
    both = np.minimum(_refined(attention.mean(axis=0)) + _refined(weighted), 255) / 2
    return _scaled(_filled(_stretched(both, 0.02, 1.5)))


def _surroundedness(levels: np.ndarray) -> np.ndarray:
    """Measure how often a pixel's component is off the edge, over thresholds and their inverses."""
    total = np.zeros(levels.shape)
    # Closing commutes with thresholding, so two closings of the levels serve all thresholds.
    closed, opened = (
        cv2.morphologyEx(levels, how, disc(RADIUS)) for how in (cv2.MORPH_CLOSE, cv2.MORPH_OPEN)
    )
    for threshold in THRESHOLDS:
        for binary in (closed > threshold, opened <= threshold):
            labels = components(fill_holes(binary))
            total += (np.bincount([0, *rim(labels)], minlength=labels.max() + 1) == 0)[labels]
    return total / (2 * len(THRESHOLDS))


def _refined(levels: np.ndarray) -> np.ndarray:
    """Open and close by reconstruction, then stretch the contrast and fill the basins."""
    levels = levels.astype(np.float32)
    opened = reconstruction(cv2.erode(levels, disc(RADIUS)), levels)
    closed = reconstruction(cv2.dilate(opened, disc(RADIUS)), opened, method="erosion")
    return _filled(_stretched(_scaled(closed), 0.02, 1.5))


def _scaled(levels: np.ndarray) -> np.ndarray:
    return (255 * (levels - levels.min()) / (np.ptp(levels) or 1)).astype(np.float32)


def _stretched(levels: np.ndarray, saturated: float, gamma: float) -> np.ndarray:
    return 255 * np.minimum(levels / (np.quantile(levels, 1 - saturated) or 255), 1) ** gamma


def _filled(levels: np.ndarray) -> np.ndarray:
    """Raise each basin that has no way out to the picture's edge."""
    seed = levels.copy()
    seed[1:-1, 1:-1] = levels.max()
    return reconstruction(seed, levels, method="erosion")


def name_chances(rgb: np.ndarray) -> np.ndarray:
    """Estimate the probabilities of the eleven basic colour names, as (names, height, width).

    Van de Weijer's table, learnt from photographs, may not be shipped. So these come from the
    distance in CIELAB to a prototype of each name.
    """
    squared = ((to_lab(rgb) - to_lab(TYPICAL[None])[0, :, None, None]) ** 2).sum(axis=3)
    return softmax(-squared / (2 * SOFTNESS**2), axis=0)
