"""A folder of `sled evaluate`, opened as a run whose masks are the predictions."""

import functools
from pathlib import Path

import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.io.decoding import Photo
from sled_dask.io.layout import MASK_ENDING, is_output_folder
from sled_dask.io.location import Location
from sled_dask.labels.reading import LabelReader
from sled_dask.masks.morphology import finely_resized
from sled_dask.scoring.evaluate import Readers, predicted_label
from sled_dask.store.images import RunImage
from sled_dask.store.public_names import PublicNames
from sled_dask.store.record import EvaluationRecord, read_evaluation
from sled_dask.store.run import StoredRun

#: Without a photograph, outlines are drawn on this grey.
GREY = 96


def open_scores(out: Path) -> StoredRun:
    """Open the folder of a job or of an evaluation."""
    record = read_evaluation(out)
    return EvaluatedRun(out.absolute(), record) if record else StoredRun.open(out)


class EvaluatedRun(StoredRun):
    """Its images' sources are the predictions. It has photographs only if those were a run's."""

    def __init__(self, out: Path, evaluation: EvaluationRecord) -> None:
        super().__init__(out)
        self.evaluation = evaluation

    @property
    def truth_reader(self) -> LabelReader:
        return self.evaluation.truth_reader

    def image_of(self, row: dict[str, object]) -> RunImage:
        image = super().image_of(
            row | {"source": row["source"] or "", "confidence": row["width"] and 1}
        )
        image.confidence, image.flagged = None, False
        return image

    def public_names(self, with_truth: bool = False) -> PublicNames:
        return PublicNames([self.evaluation.predictions, *self.evaluation.truth])

    def changed_mask(self, image: RunImage) -> None:
        return None

    def automatic_mask(self, image: RunImage) -> np.ndarray:
        if not (image.shape and image.truth):
            raise ImageError(image.error or f"{image.source}: it was not scored")
        readers = Readers(self.truth_reader, self.evaluation.prediction_reader)
        mask = predicted_label(image.photo, image.truth, readers).mask
        return finely_resized(mask, image.shape) if mask.shape != image.shape else mask

    @functools.cached_property
    def _predicting(self) -> StoredRun | None:
        folder = Path(self.evaluation.predictions)
        return next(
            (StoredRun(one) for one in (folder, folder.parent) if is_output_folder(one)), None
        )

    def photo(self, image: RunImage, at_least: tuple[int, int] | None = None) -> Photo:
        run, name = self._predicting, Location.parse(image.source).name.removesuffix(MASK_ENDING)
        if not (run and name in run.images):
            raise ImageError(f"{self.out} has the scores of masks, and knows no photographs")
        run.images[name].require_photo()
        return run.photo(run.images[name], at_least)

    def backdrop(self, image: RunImage, side: int) -> Photo:
        if self._predicting or not image.shape:
            return super().backdrop(image, side)
        return Photo(np.full((*image.shape, 3), GREY, np.uint8), image.shape, None, 1)
