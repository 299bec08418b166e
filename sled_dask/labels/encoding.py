"""Find how a set's masks are encoded: which colour is their background.

Each sampled file votes for the colour that surrounds its others. No single file decides.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import cv2
import msgspec
import numpy as np

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import ImageError
from sled_dask.io.decoding import Raster, read_raster
from sled_dask.io.image_kind import ImageKind, kind_of
from sled_dask.io.location import Location
from sled_dask.masks.morphology import rim
from sled_dask.masks.png import decode_grey

#: The official scorer's foreground is above this level, of 255.
FOREGROUND = 128
#: Class numbers are below this, so 255 beside them is "void".
HIGHEST_CLASS = 32
#: A grey level, or red, green and blue.
Colour = tuple[float, ...]
#: A mask with more values than this has soft edges, not classes.
MOST_CLASSES = 16
#: Colours within this share of a file's contrast are one, as JPEG leaves them.
NEAR = 0.1
#: Areas are judged on about this many pixels a side.
SAMPLE_SIDE = 100
#: So many files vote at first, and so many if those disagree.
FIRST_VOTES = 3
MOST_VOTES = 25
#: A colour surrounds the rest if its share of the rim exceeds that of the picture by this.
SOME_LEAD = 0.002
#: It clearly does with this lead, and this share of the rim.
CLEAR_LEAD = 0.01
CLEAR_RIM = 0.9


def white_of(highest: float) -> int:
    if highest <= 1:
        return 1
    return 255 if highest < 256 else 65535


class MaskPixels(NamedTuple):
    pixels: np.ndarray  #: grey, or RGB if it has colours
    is_opacity: bool = False  #: then the lesion is what is opaque, whatever the set's colours


def mask_raster(location: Location) -> Raster:
    """Decode a mask file, with a fast path for grey PNGs, which most masks are."""
    content = location.read()
    if content and (grey := decode_grey(content.getvalue())) is not None:
        return Raster(grey, (grey.shape[0], grey.shape[1]), None)
    return read_raster(location, file=content)


def mask_pixels(raster: Raster, least_clear: float = 0) -> MaskPixels:
    """Pick the channels that hold the mask. Ignore transparency up to a share `least_clear`."""
    pixels = raster.pixels
    if pixels.ndim == 2:
        return MaskPixels(np.nan_to_num(pixels) if pixels.dtype.kind == "f" else pixels)
    colours = without_alpha(pixels)
    if pixels.shape[2] in (2, 4) and _shape_is_in_alpha(colours, pixels[..., -1], least_clear):
        return MaskPixels(np.ascontiguousarray(pixels[..., -1]), is_opacity=True)
    if (colours == colours[0, 0]).all() and raster.indices is not None and np.ptp(raster.indices):
        return MaskPixels(raster.indices)
    if (colours == colours[..., :1]).all():
        return MaskPixels(np.ascontiguousarray(colours[..., 0]))
    return MaskPixels(colours)


def without_alpha(pixels: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(pixels[..., : 3 if pixels.shape[2] >= 3 else 1])


def _shape_is_in_alpha(colours: np.ndarray, alpha: np.ndarray, least_clear: float) -> bool:
    """Tell whether alpha holds the mask: not if the opaque part has its own background."""
    clear = alpha <= alpha.max() / 2
    if clear.all():  # Some programs leave the alpha of a sound mask at 0.
        return kind_of(colours) is not ImageKind.MASK
    if clear.mean() <= least_clear:
        return False
    opaque = subsampled(colours)[~subsampled(clear)]
    if not len(opaque) or (opaque == opaque[0]).all() or kind_of(colours) is ImageKind.PHOTOGRAPH:
        return True
    has_black = (opaque.max(axis=1) == 0).mean() > 0.01
    return bool(rim(clear).mean() > 0.5 and not has_black)


def subsampled(pixels: np.ndarray) -> np.ndarray:
    step = max(1, min(pixels.shape[:2]) // SAMPLE_SIDE)
    return pixels[::step, ::step]


def main_colours(pixels: np.ndarray) -> list[Colour]:
    """List the colours, darkest first: all if they are few, or else those that fill areas."""
    sample = np.atleast_3d(subsampled(pixels))
    colours, numbers = np.unique(sample.reshape(-1, sample.shape[2]), axis=0, return_inverse=True)
    if len(colours) > MOST_CLASSES:
        solid = solid_values(numbers.reshape(sample.shape[:2]))
        colours = colours[list(map(int, solid)) or [int(np.bincount(numbers.ravel()).argmax())]]
    found = (tuple(map(float, colour)) for colour in colours)
    return sorted(found, key=lambda colour: (max(colour), sum(colour)))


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


def colour_distance(one: Colour, other: Colour) -> float:
    return float(np.abs(np.subtract(one, other)).max())


def matching_colour(colour: Colour, colours: list[Colour]) -> Colour | None:
    """Find the one of a file's `colours` that is `colour`, allowing for JPEG's error."""
    nearest = min(colours, key=lambda other: colour_distance(colour, other))
    contrast = max(colour_distance(nearest, other) for other in colours)
    return (
        nearest
        if len(colour) == len(nearest) and colour_distance(colour, nearest) <= NEAR * contrast
        else None
    )


def distance_from(background: Colour, pixels: np.ndarray) -> np.ndarray:
    """Compute each pixel's distance from `background`, in its most different channel."""
    value = np.array(background).astype(pixels.dtype)
    distance = np.maximum(pixels, value) - np.minimum(pixels, value)
    return distance.max(axis=2) if distance.ndim == 3 else distance


def colour_text(colour: Colour) -> str:
    numbers = ", ".join(f"{value:g}" for value in colour)
    return f"({numbers})" if len(colour) > 1 else numbers


class MaskEncoding(msgspec.Struct, frozen=True):
    """The background and lesion colours of a set. By default, each file's darkest is skin."""

    background: Colour | None = msgspec.field(default=None, name="ground")
    lesion: tuple[Colour, ...] = ()  #: the colours that most files have on it
    is_plain: bool = True  #: whether that background is the darkest colour

    def __str__(self) -> str:
        return (
            f"{colour_text(self.background)} for skin"
            if self.background
            else "their darkest for skin"
        )

    def notes(self) -> list[str]:
        """Describe the encoding to the user, unless its background is black or undecided."""
        if not self.background or (self.is_plain and not any(self.background)):
            return []
        return [
            f"The truth masks have {self}, and all else is lesion; --truth-values overrides that."
        ]


class BorderCoverage(NamedTuple):
    """The shares of the image's rim, and of the whole image, that a region covers."""

    rim: float
    whole: float

    @classmethod
    def of(cls, part: np.ndarray) -> "BorderCoverage":
        return cls(float(rim(part).mean()), np.count_nonzero(part) / part.size)

    @property
    def lead(self) -> float:
        return self.rim - self.whole

    @property
    def is_clearly_around(self) -> bool:
        return self.rim >= CLEAR_RIM and self.lead >= CLEAR_LEAD


class Vote(NamedTuple):
    background: Colour
    colours: list[Colour]
    is_clear: bool  #: whether it is strong enough to overrule "the darkest is background"

    @property
    def is_plain(self) -> bool:
        plain = plain_background(self.colours)
        return plain is not None and self.agrees(plain)

    def agrees(self, background: Colour) -> bool:
        contrast = max(colour_distance(self.background, colour) for colour in self.colours)
        return (
            len(background) == len(self.background)
            and colour_distance(background, self.background) <= NEAR * contrast
        )


def learn_encoding(masks: Sequence[Location]) -> MaskEncoding:
    votes = _votes(sample_evenly(masks, FIRST_VOTES))
    is_unanimous = len(votes) == FIRST_VOTES and all(
        vote.agrees(votes[0].background) for vote in votes
    )
    if len(masks) > FIRST_VOTES and not (is_unanimous and encoding_of(votes).is_plain):
        votes = _votes(sample_evenly(masks, MOST_VOTES))
    return encoding_of(votes)


def _votes(masks: Iterable[Location]) -> list[Vote]:
    votes = []
    for mask in masks:
        with suppress(ImageError):  # Its row will name the cause.
            votes.append(vote_of(mask_pixels(read_raster(mask))))
    return [vote for vote in votes if vote]


def encoding_of(votes: Sequence[Vote]) -> MaskEncoding:
    """Choose the majority's encoding. Any background but the darkest needs a clear vote."""
    parties = ([vote for vote in votes if vote.agrees(leader.background)] for leader in votes)
    party = max(parties, key=len, default=[])
    if 2 * len(party) <= len(votes):
        return MaskEncoding()
    background = party[0].background
    is_plain = all(vote.is_plain for vote in party)
    if not (is_plain or any(vote.is_clear for vote in party)):
        return MaskEncoding()
    others = sorted({one for vote in party for one in vote.colours if not vote.agrees(one)})
    usual = (one for one in others if 2 * sum(one in vote.colours for vote in party) > len(votes))
    return MaskEncoding(background, tuple(usual), is_plain)


def plain_background(colours: list[Colour]) -> Colour | None:
    """Return the darkest colour. In RGB it must be black, or dark and well below another."""
    darkest = colours[0]
    if len(darkest) == 1 or not any(darkest):
        return darkest
    brightest = max(colours[-1])
    is_dark = max(darkest) <= FOREGROUND / 255 * white_of(brightest)
    return darkest if is_dark and max(darkest) < 0.75 * brightest else None


def vote_of(picture: MaskPixels) -> Vote | None:
    """Vote for the colour that surrounds the others. A blank or alpha mask has no vote."""
    colours = main_colours(picture.pixels)
    if len(colours) < 2 or picture.is_opacity:
        return None
    sample = subsampled(picture.pixels)
    candidates = _possible_backgrounds(colours)
    nearest = np.argmin([distance_from(colour, sample) for colour in candidates], axis=0)
    coverages = {
        colour: BorderCoverage.of(nearest == number) for number, colour in enumerate(candidates)
    }
    background = max(coverages, key=lambda colour: coverages[colour].lead)
    plain = plain_background(colours)
    if plain and coverages[background].lead < SOME_LEAD:
        return Vote(plain, colours, is_clear=False)
    return Vote(background, colours, plain is None or coverages[background].is_clearly_around)


def _possible_backgrounds(colours: list[Colour]) -> list[Colour]:
    """List the colours that may be background: not middle greys, nor void beside classes."""
    if len(colours[0]) == 1:
        if 1 <= colours[0][0] < colours[-1][0] <= len(colours) < MOST_CLASSES:
            return colours  # Classes that count from 1 have any order.
        has_void = len(colours) > 2 and colours[-2][0] < HIGHEST_CLASS <= colours[-1][0]
        return colours[:1] if has_void else [colours[0], colours[-1]]
    distinct = colours[:1]
    contrast = max(colour_distance(colours[0], colour) for colour in colours)
    for colour in colours:
        if all(colour_distance(colour, other) > NEAR * contrast for other in distinct):
            distinct.append(colour)
    return distinct
