"""`segment`: outline one image from Python."""

import io
import os
from collections.abc import Iterable, Sequence
from typing import IO, Any

import numpy as np
from PIL import Image

from sled_dask._util.errors import ImageError
from sled_dask.api.keywords import path_of, settings_of
from sled_dask.io.decoding import photo_for, photo_of
from sled_dask.io.location import Location
from sled_dask.learn.model import model_of
from sled_dask.masks.spans import Spans
from sled_dask.method.prepare.pixels import shrunk
from sled_dask.method.segment import Segmentation, segment_pixels
from sled_dask.method.settings import Settings, warn_of_unused_model
from sled_dask.report.overlay import OVERLAY_SIDE, TILE_SIDE, outlined

Picture = np.ndarray | Image.Image | str | os.PathLike[str] | bytes | bytearray | IO[bytes]
_ONE_AT_A_TIME = "For a stack or a list, pass one image at a time, as in segment(images[0])"


class Result(Segmentation):
    """The outline that `segment` found. In Jupyter it shows as a picture.

    Attributes
    ----------
    mask : ndarray of bool
        The lesion, at the image's size. By default it is one region without holes, or empty.
    confidence : float
        From 0 to 1.
    needs_review : bool
        Whether the confidence is so low that a person should look.
    review_reason : str or None
        If so, why, in a few words.
    score_map : ndarray of float32
        The paper's fused outlier scores, from 0 to 1, at the working size.
    scales : tuple of ScaleResult
        What each scale found.
    weights : ndarray of float
        Each scale's share in `score_map`.
    learned_map : ndarray or None
        A learned model's own probabilities of lesion, at the working size.
    """

    _backdrop: np.ndarray | None = None  #: a small copy of the image

    def overlay(self) -> Image.Image:
        """Draw the outline over the image.

        Returns
        -------
        PIL.Image.Image
            RGB, and at most 1,024 pixels long.
        """
        return self._drawn(OVERLAY_SIDE)

    def _drawn(self, side: int) -> Image.Image:
        backdrop = np.zeros(self.mask.shape, np.uint8) if self._backdrop is None else self._backdrop
        return Image.fromarray(outlined(backdrop, side, Spans.of(self.mask), None))

    def __repr__(self) -> str:
        height, width = self.mask.shape
        share = f"lesion on {self.mask.mean():.1%} of {width}x{height} pixels"
        flag = ", needs review" if self.needs_review else ""
        return f"<Result: {share}, confidence {self.confidence:.2f}{flag}>"

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        self._drawn(TILE_SIDE).save(file, "PNG")
        return file.getvalue()


def segment(
    image: Picture,
    settings: Settings | str | None = None,
    *,
    box: Sequence[float] | None = None,
    tight: bool = False,
    points: Iterable[Sequence[float]] | None = None,
) -> Result:
    """Outline the lesion in one image.

    Parameters
    ----------
    image : path, bytes, binary file, PIL image or array
        A path, a file's bytes and an open file all give exactly a job's mask. An array is
        (height, width, 3), grey or RGBA, in uint8, uint16 or floats from 0 to 1.
    settings : Settings or str, optional
        The method's settings, or a preset's name.
    box : (left, top, right, bottom), optional
        A box around the lesion, in the image's pixels. Right and bottom are exclusive.
    tight : bool
        The box touches the lesion on every side. Otherwise it may have room around the lesion.
    points : iterable of (x, y, is_lesion), optional
        Each ends up on its side of the outline. They may be combined with a box.

    Returns
    -------
    Result

    Raises
    ------
    ImageError
        If `image` is no single picture, or has a side under 8 pixels.
    UsageError
        If a hint or a setting is wrong.

    Examples
    --------
    >>> picture = np.random.default_rng(0).normal((220, 175, 155), 4, (300, 400, 3)).astype("u1")
    >>> picture[100:200, 150:250] = 120, 70, 45
    >>> result = segment(picture)
    >>> result.mask.shape, bool(result.mask[150, 200]), result.needs_review
    ((300, 400), True, False)
    >>> guided = segment(picture, box=(150, 100, 250, 200), points=[(160, 190, False)])
    >>> bool(guided.mask[150, 200]), bool(guided.mask[190, 160])
    (True, False)
    """
    settings = settings_of(settings)
    warn_of_unused_model(settings)
    pixels, shape = _pixels(image, settings)
    result = Result(
        **vars(segment_pixels(pixels, settings, shape, box, points, model_of(settings), tight))
    )
    result._backdrop = shrunk(pixels, OVERLAY_SIDE)
    return result


def _pixels(image: Any, settings: Settings) -> tuple[np.ndarray, tuple[int, int] | None]:
    """Decode any `Picture`. Also return its size, since a JPEG's pixels may come reduced."""
    if isinstance(image, str | os.PathLike):
        if path_of(image).is_dir():
            raise ImageError(f"{image}: it is a folder; for many images, use run_job")
        return photo_for(Location.parse(os.path.expanduser(image)), settings)[:2]  # noqa: PTH111
    if isinstance(image, Image.Image):
        return photo_of(image, settings)[:2]
    if hasattr(image, "read"):
        name = str(getattr(image, "name", "the open file"))
        if isinstance(image, io.TextIOBase):
            raise ImageError(f"{name}: it is open as text; open it with the mode 'rb'")
        return _decoded(image.read(), name, settings)
    image = image.tobytes() if isinstance(image, np.void) else image  # as h5py gives opaque bytes
    if isinstance(image, bytes | bytearray):
        return _decoded(bytes(image), "the given bytes", settings)
    return _one_picture(image), None


def _decoded(content: bytes, name: str, settings: Settings) -> tuple[np.ndarray, tuple[int, int]]:
    if not content:
        raise ImageError(f"{name}: nothing is left to read; an open file may need seek(0)")
    return photo_for(Location(name), settings, io.BytesIO(content))[:2]


def _one_picture(image: Any) -> np.ndarray:
    """Convert to an array. For a stack or another order of the axes, say what to pass."""
    try:
        pixels = np.asarray(image)
    except ValueError as error:  # a list of pictures of several sizes
        raise ImageError(_ONE_AT_A_TIME) from error
    if pixels.dtype.kind in "OSU":
        raise ImageError(f"this {type(image).__name__} holds no pixels. {_ONE_AT_A_TIME}")
    if advice := _advice_for(pixels.shape):
        expected = f"expected an array of shape (height, width, 3), not {pixels.shape}"
        raise ImageError(f"{expected}. {advice}")
    return pixels


def _advice_for(shape: tuple[int, ...]) -> str:
    if len(shape) == 1:
        return "If it holds a file's bytes, pass image.tobytes()"
    if len(shape) < 3 or (len(shape) == 3 and shape[2] <= 4):
        return ""
    advice = [] if len(shape) == 3 and shape[0] in (1, 3, 4) else [_ONE_AT_A_TIME]
    if shape[-3] in (1, 3, 4) and shape[-1] > 4:
        advice.append("Its channels come first; pass np.moveaxis(np.asarray(image), 0, -1)")
    return ". ".join(advice)
