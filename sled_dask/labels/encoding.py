"""Which pixels of a set's masks are lesion.

With two values or colours in the set, it is the one that is not along the frame. With more, the
user is asked.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import cv2
import msgspec
import numpy as np

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import some
from sled_dask.io.decoding import Raster, read_raster
from sled_dask.io.image_kind import is_flat
from sled_dask.io.location import Location
from sled_dask.masks.morphology import rim
from sled_dask.masks.png import decode_grey

#: A grey level, or red, green and blue.
Colour = tuple[float, ...]
BLACK = (0.0,)
#: The set is judged by so many masks, and each by about so many pixels a side.
SAMPLED = 25
SAMPLE_SIDE = 100
#: A mask with more values than this has soft edges or JPEG's ripples. Then a value counts only if
#: it fills an area, and it may be off by so much.
MOST_EXACT = 4
RIPPLE = 12
#: A colour is along the frame if its share there exceeds its share of the picture by this.
LEAD = 0.002
#: Black is nearly always skin. So its rival must also have this share of the frame, which a lesion
#: that is cut off by an edge or two has not.
MOST_OF_FRAME = 0.7
#: Transparency on this share of a mask is what an editor left.
SLIVER = 0.02


class MaskEncoding(msgspec.Struct, frozen=True):
    """A set's colours. Where the lesion's is not known, each file's own counts."""

    skin: Colour = BLACK
    lesion: tuple[Colour, ...] = ()
    joins_classes: bool = False  #: then a mask may have several colours for lesion

    def notes(self) -> list[str]:
        note = f"The masks have {colour_text(self.skin)} for skin; --truth-values overrides that."
        return [note] if any(self.skin) else []


class Palette(NamedTuple):
    """The values or colours of one mask, darkest first."""

    colours: list[Colour]
    is_exact: bool

    @classmethod
    def of(cls, pixels: np.ndarray) -> "Palette":
        sample = np.atleast_3d(subsampled(pixels))
        colours, numbers = np.unique(
            sample.reshape(-1, sample.shape[2]), axis=0, return_inverse=True
        )
        is_exact = len(colours) <= MOST_EXACT
        if not is_exact:
            numbers = numbers.reshape(sample.shape[:2])
            colours = colours[list(map(int, solid_values(numbers)))]
        found = sorted(map(_as_colour, colours), key=lambda colour: (max(colour), sum(colour)))
        return cls(cls(found, is_exact).added_to([]), is_exact)

    def added_to(self, known: Sequence[Colour]) -> list[Colour]:
        """Extend a list of colours by those of this mask that it lacks."""
        found = list(known)
        for colour in self.colours:
            contrast = max(distance(colour, other) for other in (*found, *self.colours))
            near = 0 if self.is_exact else min(RIPPLE, contrast / 10)
            if all(distance(colour, other) > near for other in found):
                found.append(colour)
        return found


def learn_encoding(masks: Sequence[Location]) -> MaskEncoding:
    """Find a set's encoding. Raises `UsageError` if it has more than two values or colours."""
    samples = []
    numbers: set[Colour] = set()  # In a palette, `--truth-values` means those.
    for mask in sample_evenly(masks, SAMPLED):
        with suppress(ImageError):  # Its row will name the cause.
            raster = mask_raster(mask)
            pixels = mask_pixels(raster)
            if raster.indices is not None:
                numbers.update(Palette.of(raster.indices).colours)
            samples.append((subsampled(pixels).copy(), Palette.of(pixels)))
    colours: list[Colour] = []
    for _, palette in sorted(samples, key=lambda sample: not sample[1].is_exact):
        colours = palette.added_to(colours)
    if len(colours) > 2:
        values = listed_colours(list(numbers) or colours)
        raise UsageError(
            f"masks such as {masks[0]} have the values {values}. Say which are "
            "lesion with --truth-values; for a colour, give its brightest channel"
        )
    if len(colours) < 2:
        return MaskEncoding()
    dark, light = sorted(colours, key=lambda colour: (max(colour), sum(colour)))
    areas = (distances_from(light, pixels) < distances_from(dark, pixels) for pixels, _ in samples)
    least = MOST_OF_FRAME if dark == BLACK else 0
    shapes = (area for area in areas if area.any() and not area.all())
    framing = [rim(area).mean() > least and lead_of(area) > LEAD for area in shapes]
    is_inverted = framing and np.mean(framing) > 0.5
    return MaskEncoding(light, (dark,)) if is_inverted else MaskEncoding(dark, (light,))


def lead_of(area: np.ndarray) -> float:
    """Compute by how much an area's share of the frame exceeds its share of the picture."""
    return float(rim(area).mean() - np.count_nonzero(area) / area.size)


def mask_raster(location: Location) -> Raster:
    """Decode a mask file, with a fast path for grey PNGs, which most masks are."""
    content = location.read()
    if content and (grey := decode_grey(content.getvalue())) is not None:
        return Raster(grey, (grey.shape[0], grey.shape[1]), None)
    return read_raster(location, file=content)


def mask_pixels(raster: Raster) -> np.ndarray:
    """Pick what holds the mask: its opacity, its palette's indices, its grey or its colours."""
    pixels = raster.pixels
    if pixels.ndim == 2:
        return np.nan_to_num(pixels) if pixels.dtype.kind == "f" else pixels
    colours = without_alpha(pixels)
    if pixels.shape[2] in (2, 4) and _shape_is_in_alpha(colours, pixels[..., -1]):
        return np.ascontiguousarray(pixels[..., -1])
    if (colours == colours[0, 0]).all() and raster.indices is not None and np.ptp(raster.indices):
        return raster.indices
    is_grey = (colours == colours[..., :1]).all()
    return np.ascontiguousarray(colours[..., 0]) if is_grey else colours


def without_alpha(pixels: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(pixels[..., : 3 if pixels.shape[2] >= 3 else 1])


def _shape_is_in_alpha(colours: np.ndarray, alpha: np.ndarray) -> bool:
    """Tell whether alpha holds the mask: not if the opaque part has a black background."""
    clear = alpha <= alpha.max() / 2
    if clear.all():  # Some programs leave the alpha of a sound mask at 0.
        return not is_flat(colours)
    if clear.mean() <= SLIVER:
        return False
    opaque = subsampled(colours)[~subsampled(clear)]
    is_black = opaque.max(axis=1) == 0
    return bool(is_black.all() or np.count_nonzero(is_black) <= 0.01 * len(opaque))


def subsampled(pixels: np.ndarray) -> np.ndarray:
    step = max(1, min(pixels.shape[:2]) // SAMPLE_SIDE)
    return pixels[::step, ::step]


def solid_values(levels: np.ndarray) -> list[float]:
    """List the values that fill an area, and not just a band along an edge."""
    sample = subsampled(levels).astype(np.float32)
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


def _as_colour(values: np.ndarray) -> Colour:
    return tuple(map(float, values[:1] if (values == values[0]).all() else values))


def distance(one: Colour, other: Colour) -> float:
    return float(np.abs(np.subtract(one, other)).max())


def distances_from(colour: Colour, pixels: np.ndarray) -> np.ndarray:
    """Compute each pixel's distance from a colour, in its most different channel."""
    return np.abs(np.atleast_3d(pixels) - np.array(colour, np.float32)).max(axis=2)


def listed_colours(colours: Sequence[Colour]) -> str:
    return some(list(map(colour_text, sorted(colours))), 12)


def colour_text(colour: Colour) -> str:
    numbers = ", ".join(f"{value:g}" for value in colour)
    return f"({numbers})" if len(colour) > 1 else numbers
