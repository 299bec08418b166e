"""`segment`: outline one image from Python."""

import os
from collections.abc import Iterable, Sequence

import numpy as np
from PIL import Image

from sled_dask.io.decoding import photo_for, photo_of
from sled_dask.io.location import Location
from sled_dask.method.segment import Result, segment_pixels
from sled_dask.method.settings import Settings, warn_of_unused_model

Picture = np.ndarray | Image.Image | str | os.PathLike[str]


def segment(
    image: Picture | None = None,
    settings: Settings | str | None = None,
    *,
    box: Sequence[float] | None = None,
    points: Iterable[Sequence[float]] | None = None,
    rgb: Picture | None = None,
) -> Result:
    """Outline the lesion in one image.

    `image` is a path, which gives exactly a job's mask; a PIL image of any mode; or an array:
    (height, width, 3), grey or RGBA, in uint8, uint16 or floats from 0 to 1. Anything else, or a
    side under 8 pixels, raises `ImageError` (a `ValueError`). `rgb` is another name for it.
    `settings` may be a preset's name.

    Hints are in the image's pixels, and may be combined. `box` is (left, top, right, bottom)
    around the lesion, with right and bottom exclusive. Each of `points` is (x, y, is_lesion), and
    ends up on its side of the outline. Bad hints raise `UsageError`.

    >>> picture = np.random.default_rng(0).normal((220, 175, 155), 4, (300, 400, 3)).astype("u1")
    >>> picture[100:200, 150:250] = 120, 70, 45
    >>> result = segment(picture)
    >>> result.mask.shape, bool(result.mask[150, 200]), result.needs_review
    ((300, 400), True, False)
    >>> guided = segment(picture, box=(150, 100, 250, 200), points=[(160, 190, False)])
    >>> bool(guided.mask[150, 200]), bool(guided.mask[190, 160])
    (True, False)
    """
    if (image is None) == (rgb is None):
        raise TypeError("segment() takes one image")
    image = rgb if image is None else image
    if not isinstance(settings, Settings):
        settings = Settings.preset(settings or "default")
    warn_of_unused_model(settings)
    if isinstance(image, str | os.PathLike):
        pixels, shape, _ = photo_for(Location.parse(os.fspath(image)), settings)
    elif isinstance(image, Image.Image):
        pixels, shape, _ = photo_of(image, settings)
    else:
        pixels = np.asarray(image)
        shape = None
    return segment_pixels(pixels, settings, shape, box, points)
