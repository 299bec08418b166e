"""Preprocessing (Section IV-A): from a photograph to the clean picture that all scales share."""

from dataclasses import dataclass

import cv2
import numpy as np

from sled_dask.masks.spans import Spans, View, to_input_size
from sled_dask.method.prepare.artefacts import (
    field_of_view,
    find_charts,
    remove_hair,
    within_frames,
)
from sled_dask.method.prepare.fingerprint import fingerprint_of
from sled_dask.method.prepare.pixels import amplified, as_rgb, resize, shades_of_grey
from sled_dask.method.settings import Settings

#: If artefacts seem to leave less than this share of the picture, the finding is not believed.
LEAST_VALID = 0.1
#: The width and height of the picture that a learned model sees: 16x12 of DINOv2's patches.
BACKBONE_SIZE = 224, 168
#: In pixels of the half-size picture: the size of the detail, and of the patch it is averaged over.
GRAIN = 1.0
#: In grey levels. Less is noise.
SMOOTHEST = 0.5


@dataclass(frozen=True)
class Prepared:
    """A picture at the working size, without hair and in neutral light.

    It keeps no Lab copy: that would double a block's memory, to save a twentieth of the time.
    """

    rgb: np.ndarray  #: (height, width, 3) uint8
    valid: np.ndarray  #: False in dark corners and on charts
    input_shape: tuple[int, int]
    view: View  #: the part within any frames, whose centre is where lesions are expected
    texture: np.ndarray | None = None  #: at half the size; only the vote needs it
    picture: np.ndarray | None = None  #: as it was taken, for a learned model
    gains: tuple[float, ...] = (1, 1, 1)  #: by which the light's colour was corrected
    fingerprint: str = ""

    @property
    def input_view(self) -> View:
        """The view in the input's pixels."""
        rows, columns = (
            slice(part.start * full // side, -(-part.stop * full // side))
            for part, full, side in zip(self.view, self.input_shape, self.valid.shape, strict=True)
        )
        return rows, columns

    def full_size(self, region: np.ndarray) -> Spans:
        """Enlarge a region of the view to the input's size."""
        return to_input_size(region, self.input_shape, self.input_view)

    def positions(self, centroids: np.ndarray) -> np.ndarray:
        """Convert (n, 2) pixel coordinates to shares of the view's sides, from its centre."""
        corner = [part.start for part in self.view]
        return (centroids - corner + 0.5) / self.valid[self.view].shape - 0.5


def prepare(
    image: np.ndarray, settings: Settings, shape: tuple[int, int] | None = None
) -> Prepared:
    """Resize an image, find its valid area, remove hair and correct the light's colour.

    `shape` is that of the mask to come, if `image` is already a reduced copy.
    """
    full = as_rgb(image)
    rgb = resize(full, settings.width, settings.height)
    view = slice(0, settings.height), slice(0, settings.width)
    shape = shape or (full.shape[0], full.shape[1])
    fingerprint = fingerprint_of(rgb)
    if settings.stands_alone:
        return Prepared(rgb, np.ones(rgb.shape[:2], bool), shape, view, fingerprint=fingerprint)
    if settings.frames and settings.dark_corners:
        view = within_frames(rgb)
    valid = np.zeros(rgb.shape[:2], bool)
    valid[view] = _valid_area(np.ascontiguousarray(rgb[view]), settings)
    rgb = remove_hair(rgb, settings.hair)
    gains = shades_of_grey(rgb, valid) if settings.colour_constancy else np.ones(3)
    rgb = amplified(rgb, gains)
    grain = texture(rgb, valid) if settings.holds_vote else None
    picture = resize(full, *BACKBONE_SIZE) if settings.learned else None
    return Prepared(rgb, valid, shape, view, grain, picture, tuple(gains.tolist()), fingerprint)


def _valid_area(rgb: np.ndarray, settings: Settings) -> np.ndarray:
    everything = np.ones(rgb.shape[:2], bool)
    valid = field_of_view(rgb) if settings.dark_corners else everything
    if settings.charts:
        valid = valid & ~find_charts(rgb, valid)
    return valid if np.count_nonzero(valid) >= LEAST_VALID * valid.size else everything


def texture(rgb: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Map the log of the local strength of fine detail, at half the picture's size."""
    grey = cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY)
    detail = cv2.absdiff(grey, cv2.GaussianBlur(grey, (0, 0), 2 * GRAIN))
    # The edge of a frame is no texture of the skin.
    inside = cv2.erode(valid.view(np.uint8), np.ones((7, 7), np.uint8))
    total, weight = (
        cv2.GaussianBlur(cv2.resize(layer.astype(np.float32), None, fx=0.5, fy=0.5), (0, 0), GRAIN)
        for layer in (detail * inside, inside)
    )
    typical = total.sum() / max(weight.sum(), 1)
    return np.log((total + 0.01 * typical) / (weight + 0.01) + SMOOTHEST)
