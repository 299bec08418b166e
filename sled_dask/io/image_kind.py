"""Tell masks from photographs by content: a few flat values, against thousands."""

import enum
from typing import Any

import cv2
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.io.decoding import read_raster
from sled_dask.io.location import Location

#: A picture is judged on about this many pixels a side.
SAMPLE_SIDE = 96
#: This many values cover a mask,
FEW = 8
#: except for this share of its pixels: soft edges and JPEG's ripples.
ROUGH = 0.25
#: A rough mask has this share of its pixels within this share of its contrast of two colours.
TWO_TONED = 0.7
TONE = 0.12
#: Much of each is this near to its colour, if it covers this share; ripples fill a smaller patch.
EVEN = 0.006
WIDE = 0.2
#: This share of what is unlike the background has the second tone.
ONE_TONED = 0.5
#: A grey photograph bends by more than this share of its contrast, from sample to sample.
GRAIN = 0.004


class ImageKind(enum.Enum):
    PHOTOGRAPH = enum.auto()
    MASK = enum.auto()
    BLANK = enum.auto()
    UNSURE = enum.auto()  #: such as a cut-out, a soft map, a rough JPEG or a damaged file


def kind_of_file(location: Location) -> ImageKind:
    try:
        return kind_of(read_raster(location, (4 * SAMPLE_SIDE,) * 2).pixels)
    except ImageError:
        return ImageKind.UNSURE


def kind_of(pixels: np.ndarray) -> ImageKind:
    if (flat := is_flat(pixels)) is not False:
        return ImageKind.MASK if flat else ImageKind.BLANK
    sample = _sample(pixels).astype(np.float32)
    has_cut = sample.shape[2] in (2, 4) and (sample[..., -1] == 0).mean() > 0.05
    is_unsure = has_cut or _is_two_toned(sample) or _is_smooth_grey(sample)
    return ImageKind.UNSURE if is_unsure else ImageKind.PHOTOGRAPH


def is_flat(pixels: np.ndarray) -> bool | None:
    """Tell whether a few flat values cover the image, as in a mask. None if it is blank."""
    sample = _sample(pixels)
    # Plain skin may have few greys too, but they change from pixel to pixel.
    if _is_rough(sample[..., 0]) or _is_rough(values := _colour_codes(sample)):
        return False
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(counts) == 1:  # A small lesion may lie between the samples.
        return None if (pixels == pixels[0, 0]).all() else True
    rough = ~np.isin(which.reshape(values.shape), np.argsort(counts)[-FEW:])
    # A small photograph on a wide frame is rough in a patch, not along an edge.
    patches = cv2.blur(rough.astype(np.float32), (9, 9)) > 0.9
    return bool(rough.mean() < ROUGH and patches.mean() < 0.005)


def _is_rough(values: np.ndarray) -> bool:
    changes = values[:, 1:] != values[:, :-1]
    return bool(changes.size and np.count_nonzero(changes) >= ROUGH * changes.size)


def _is_smooth_grey(sample: np.ndarray) -> bool:
    """Tell whether the sample is grey and without grain, as a probability map is."""
    if (sample != sample[..., :1]).any() or len(sample) < 3:
        return False
    return bool(np.median(np.abs(np.diff(sample, 2, axis=0))) <= GRAIN * np.ptp(sample))


def _is_two_toned(sample: np.ndarray) -> bool:
    """Tell whether most pixels are near the commonest colour, or the commonest far from it."""
    colours = sample.reshape(-1, sample.shape[2])
    first = _distances_from_commonest(colours, colours)
    far = first > first.max() / 2
    if not far.any():
        return True
    second = _distances_from_commonest(colours[far], colours)
    contrast = first[second.argmin()]
    tones = [distances[distances <= TONE * contrast] for distances in (first, second)]
    if sum(map(len, tones)) <= TWO_TONED * len(colours):
        return False
    may_be_soft_map = (colours == colours[:, :1]).all()
    # Skin in a black frame has two tones too, but only the frame is even.
    wide = (tone for tone in tones if len(tone) > WIDE * len(colours))
    are_even = all((tone <= EVEN * contrast).mean() > ROUGH for tone in wide)
    # A small lesion that is cut out of its photograph has many tones.
    return bool(may_be_soft_map or (are_even and len(tones[1]) > ONE_TONED * far.sum()))


def _distances_from_commonest(among: np.ndarray, colours: np.ndarray) -> np.ndarray:
    _, places, counts = np.unique(_colour_codes(among), return_index=True, return_counts=True)
    return np.abs(colours - among[places[counts.argmax()]]).max(axis=1)


def _sample(pixels: np.ndarray) -> np.ndarray:
    steps = [max(1, side // SAMPLE_SIDE) for side in pixels.shape[:2]]
    return np.atleast_3d(pixels[:: steps[0], :: steps[1]])


def _colour_codes(colours: np.ndarray) -> Any:
    """Pack each colour into one number."""
    return sum(colours[..., band].astype(float) * 257.0**band for band in range(colours.shape[-1]))


def is_photograph(pixels: np.ndarray) -> bool:
    return kind_of(pixels) is ImageKind.PHOTOGRAPH
