"""What a mask's file holds, before anything is assumed: its colours, and how they lie."""

from typing import NamedTuple

import cv2
import numpy as np

from sled_dask.io.decoding import Raster, read_raster
from sled_dask.io.image_kind import ImageKind, kind_of
from sled_dask.io.location import Location
from sled_dask.masks.morphology import rim
from sled_dask.masks.png import decode_grey

#: A grey level, or red, green and blue.
Shade = tuple[float, ...]
#: A mask with more values than this has soft edges, not classes.
MOST_CLASSES = 16
#: Colours within this share of a file's contrast are one, as JPEG leaves them.
NEAR = 0.1
#: Areas are judged on about this many pixels a side.
SAMPLE_SIDE = 100


class Drawing(NamedTuple):
    pixels: np.ndarray  #: grey, or RGB if it has colours
    is_opacity: bool = False  #: then the lesion is what is opaque, whatever the set's colours


def mask_raster(location: Location) -> Raster:
    """Most masks are grey PNGs, for which there is a quick way."""
    content = location.read()
    if content and (grey := decode_grey(content.getvalue())) is not None:
        return Raster(grey, (grey.shape[0], grey.shape[1]), None)
    return read_raster(location, file=content)


def drawing_of(raster: Raster, least_clear: float = 0) -> Drawing:
    """Transparency on no more than the share `least_clear` is ignored."""
    pixels = raster.pixels
    if pixels.ndim == 2:
        return Drawing(np.nan_to_num(pixels) if pixels.dtype.kind == "f" else pixels)
    colours = colours_of(pixels)
    if pixels.shape[2] in (2, 4) and _shape_is_in_alpha(colours, pixels[..., -1], least_clear):
        return Drawing(np.ascontiguousarray(pixels[..., -1]), is_opacity=True)
    if (colours == colours[0, 0]).all() and raster.indices is not None and np.ptp(raster.indices):
        return Drawing(raster.indices)
    if (colours == colours[..., :1]).all():
        return Drawing(np.ascontiguousarray(colours[..., 0]))
    return Drawing(colours)


def colours_of(pixels: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(pixels[..., : 3 if pixels.shape[2] >= 3 else 1])


def _shape_is_in_alpha(colours: np.ndarray, alpha: np.ndarray, least_clear: float) -> bool:
    """Unless what is opaque is itself a mask, with a background of its own."""
    clear = alpha <= alpha.max() / 2
    if clear.all():  # Some programs leave the alpha of a sound mask at 0.
        return kind_of(colours) is not ImageKind.MASK
    if clear.mean() <= least_clear:
        return False
    opaque = sampled(colours)[~sampled(clear)]
    if not len(opaque) or (opaque == opaque[0]).all() or kind_of(colours) is ImageKind.PHOTOGRAPH:
        return True
    has_black = (opaque.max(axis=1) == 0).mean() > 0.01
    return bool(rim(clear).mean() > 0.5 and not has_black)


def sampled(pixels: np.ndarray) -> np.ndarray:
    step = max(1, min(pixels.shape[:2]) // SAMPLE_SIDE)
    return pixels[::step, ::step]


def shades_of(pixels: np.ndarray) -> list[Shade]:
    """All that it has if those are few, or else those that fill areas. The darkest comes first."""
    sample = np.atleast_3d(sampled(pixels))
    colours, numbers = np.unique(sample.reshape(-1, sample.shape[2]), axis=0, return_inverse=True)
    if len(colours) > MOST_CLASSES:
        solid = solid_values(numbers.reshape(sample.shape[:2]))
        colours = colours[list(map(int, solid)) or [int(np.bincount(numbers.ravel()).argmax())]]
    shades = (tuple(map(float, colour)) for colour in colours)
    return sorted(shades, key=lambda shade: (max(shade), sum(shade)))


def solid_values(levels: np.ndarray) -> list[float]:
    """The values that fill an area, and not just a band along an edge."""
    sample = sampled(levels).astype(np.float32)
    for side in (5, 3):  # A small lesion holds only a small square.
        flat = cv2.morphologyEx(sample, cv2.MORPH_GRADIENT, np.ones((side, side), np.uint8)) == 0
        values, counts = np.unique(sample[flat], return_counts=True)
        solid = [
            value
            for value, count in zip(values, counts, strict=True)
            if count > 0.15 * (sample == value).sum()
        ]
        if len(solid) > 1:
            break
    return list(map(float, solid))


def gap(one: Shade, other: Shade) -> float:
    return float(np.abs(np.subtract(one, other)).max())


def among(shade: Shade, shades: list[Shade]) -> Shade | None:
    """The one of a file's `shades` that is `shade`."""
    nearest = min(shades, key=lambda other: gap(shade, other))
    contrast = max(gap(nearest, other) for other in shades)
    return (
        nearest if len(shade) == len(nearest) and gap(shade, nearest) <= NEAR * contrast else None
    )


def distance_from(ground: Shade, pixels: np.ndarray) -> np.ndarray:
    """For each pixel, in its most different channel."""
    value = np.array(ground).astype(pixels.dtype)
    distance = np.maximum(pixels, value) - np.minimum(pixels, value)
    return distance.max(axis=2) if distance.ndim == 3 else distance


def described(shade: Shade) -> str:
    numbers = ", ".join(f"{value:g}" for value in shade)
    return f"({numbers})" if len(shade) > 1 else numbers
