"""Colour constancy (Section IV-A), and colour spaces."""

import cv2
import numpy as np

MINKOWSKI_POWER = 6


def shades_of_grey(rgb: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Divide out the light's colour, estimated on valid pixels (Finlayson and Trezzi, 2004)."""
    levels = np.arange(256.0)
    counts = np.array(
        [cv2.calcHist([rgb], [c], valid.view(np.uint8), [256], [0, 256]).ravel() for c in range(3)]
    )
    powers = (counts * levels**MINKOWSKI_POWER).sum(axis=1) / counts[0].sum()
    light = np.maximum(powers ** (1 / MINKOWSKI_POWER), 1.0)
    gains = np.sqrt(np.mean(light**2)) / light
    table = np.rint(levels[:, None] * gains).clip(0, 255).astype(np.uint8)
    return cv2.LUT(rgb, table[None])


def to_lab(rgb: np.ndarray) -> np.ndarray:
    """CIELAB as float32, with L from 0 to 100."""
    return cv2.cvtColor(np.multiply(rgb, np.float32(1 / 255), dtype=np.float32), cv2.COLOR_RGB2Lab)
