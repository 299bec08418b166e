"""An image's automatic and decided masks, as the run now turns its photograph."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sled_dask._util.errors import DecisionError, ImageError, SledError
from sled_dask.inputs.truth.masks import read_mask
from sled_dask.io.decoding import photo_for
from sled_dask.io.orientation import as_displayed, as_stored, turns
from sled_dask.masks.morphology import jaccard
from sled_dask.method.segment import segment_pixels
from sled_dask.method.settings import Settings
from sled_dask.outputs.masks import mask_location
from sled_dask.review.decisions import DecidedMasks, Decision
from sled_dask.review.edits import changed_mask
from sled_dask.review.images import RunImage


class Outlines(NamedTuple):
    out: Path
    settings: dict[str, Any]  #: the run's
    masks: DecidedMasks

    @property
    def upright(self) -> bool:
        return self.settings.get("exif") == "apply"

    def automatic(self, image: RunImage) -> np.ndarray:
        """It is drawn again if `masks/` holds something else."""
        if not image.shape:
            raise ImageError(image.error or f"{image.source}: the run made no mask of it")
        if changed_mask(self.out, image) is None:
            return read_mask(mask_location(self.out, image.image_id))
        settings = Settings(**self.settings)
        photo = photo_for(image.photo, settings)
        return segment_pixels(photo.pixels, settings, photo.shape).mask

    def decided(self, image: RunImage, decision: Decision) -> np.ndarray:
        """Raises `DecisionError` if its file is damaged."""
        place = self.masks.path(decision)
        mask = self.masks.read(decision)
        if mask is None:
            raise DecisionError(_damaged(image, f"{place} is gone, damaged or changed"))
        tag = decision.orientation or image.orientation
        if turns(tag) and decision.turned != self.upright:
            mask = as_displayed(mask, tag) if self.upright else as_stored(mask, tag)
        if image.shape and mask.shape != image.shape:
            raise DecisionError(_damaged(image, f"{place}: its size is not its photograph's"))
        return mask

    def overlap(self, image: RunImage, decision: Decision) -> float | None:
        """The Jaccard of its mask with the automatic one; None if the run has none."""
        final = self.decided(image, decision)
        try:
            return jaccard(final, self.automatic(image))
        except SledError:
            return None


def _damaged(image: RunImage, cause: str) -> str:
    return (
        f"the decision about {image.image_id} cannot be read: {cause}. Restore that file from a "
        "backup, or decide the image again in sled review."
    )
