"""Convert pixels: to 8-bit RGB, to another size, to neutral light and to CIELAB."""

import cv2
import numpy as np

from sled_dask._util.errors import ImageError

SMALLEST_SIDE = 8
MINKOWSKI_POWER = 6


def as_rgb(image: np.ndarray) -> np.ndarray:
    """Convert grey, RGB or RGBA, in uint8, uint16 or floats from 0 to 1, to 8-bit RGB."""
    image = np.asarray(image)
    if image.ndim == 2:
        image = image[..., None]
    if image.ndim != 3 or image.shape[2] not in (1, 3, 4):
        raise ImageError(f"expected an array of shape (height, width, 3), not {image.shape}")
    if min(image.shape[:2]) < SMALLEST_SIDE:
        size = f"{image.shape[1]}x{image.shape[0]}"
        raise ImageError(f"{size} pixels is too small; each side needs at least {SMALLEST_SIDE}")
    image = image[..., :3]
    if image.dtype.kind == "u" and image.dtype.itemsize == 2:
        image = (image >> (_bits_used(image) - 8)).astype(np.uint8)
    elif image.dtype.kind == "f" and image.min() >= 0 and image.max() <= 1:
        image = np.rint(image * 255).astype(np.uint8)
    elif image.dtype != np.uint8:
        raise ImageError(
            f"pixels must be uint8, uint16, or floats from 0 to 1; these {image.dtype} pixels are "
            "not"
        )
    return np.ascontiguousarray(image if image.shape[2] == 3 else image.repeat(3, axis=2))


def _bits_used(image: np.ndarray) -> int:
    """Guess the bit depth: cameras and converters put 8, 10, 12 or 14 bits in 16 unscaled."""
    peak = int(image.max())
    return next(bits for bits in range(8, 17, 2) if peak < 2**bits)


def median(values: np.ndarray) -> np.ndarray:
    """Take numpy's median along the first axis, in a fifth of its time on a few hundred values."""
    ordered = np.sort(values, axis=0)
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Take the value with `share` of the others below it, along the first axis. `share` < 1."""
    return np.sort(values, axis=0)[int(share * len(values))]


def shrunk(pixels: np.ndarray, side: int) -> np.ndarray:
    """Convert to 8-bit RGB, and shrink so that no side is longer than `side`."""
    rgb = as_rgb(pixels)
    shrink = min(1, side / max(rgb.shape[:2]))
    return resize(rgb, max(1, round(rgb.shape[1] * shrink)), max(1, round(rgb.shape[0] * shrink)))


def resize(rgb: np.ndarray, width: int, height: int) -> np.ndarray:
    # Halving has a fast path in OpenCV, and area averaging by other factors has none.
    while rgb.shape[1] >= 2 * width and rgb.shape[0] >= 2 * height:
        rows, columns = rgb.shape[0] // 2, rgb.shape[1] // 2
        rgb = cv2.resize(
            rgb[: 2 * rows, : 2 * columns], (columns, rows), interpolation=cv2.INTER_AREA
        )
    shrinks = rgb.shape[1] >= width and rgb.shape[0] >= height
    return cv2.resize(
        rgb, (width, height), interpolation=cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR
    )


def shades_of_grey(rgb: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Find each channel's gain that divides out the light's colour (Finlayson and Trezzi, 2004)."""
    levels = np.arange(256.0)
    counts = np.array(
        [cv2.calcHist([rgb], [c], valid.view(np.uint8), [256], [0, 256]).ravel() for c in range(3)]
    )
    powers = (counts * levels**MINKOWSKI_POWER).sum(axis=1) / counts[0].sum()
    light = np.maximum(powers ** (1 / MINKOWSKI_POWER), 1.0)
    return np.sqrt(np.mean(light**2)) / light


def amplified(rgb: np.ndarray, gains: np.ndarray) -> np.ndarray:
    table = np.rint(np.arange(256.0)[:, None] * gains).clip(0, 255).astype(np.uint8)
    return cv2.LUT(rgb, table[None])


def to_lab(rgb: np.ndarray) -> np.ndarray:
    """Convert RGB from 0 to 255 to CIELAB as float32, with L from 0 to 100."""
    return cv2.cvtColor(np.multiply(rgb, np.float32(1 / 255), dtype=np.float32), cv2.COLOR_RGB2Lab)
