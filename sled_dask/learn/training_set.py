"""Choose what to learn from, and compute its features on the workers."""

import functools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import some
from sled_dask.io.decoding import Photo, photo_for
from sled_dask.labels.label import UnlabelledError
from sled_dask.labels.options import LabelOptions
from sled_dask.labels.provenance import ACCEPTED, CORRECTED
from sled_dask.learn.model.join import AutomaticOutline, at_join_size
from sled_dask.learn.model.networks import Backbone, at_head_size, pixel_features
from sled_dask.method.prepare import BACKBONE_SIZE, prepare
from sled_dask.method.prepare.pixels import as_rgb, resize
from sled_dask.method.segment import segment_pixels
from sled_dask.method.settings import Settings
from sled_dask.review.final import UNDECIDED, FinalImage, Status
from sled_dask.review.matching import ImageLabel, match_labels
from sled_dask.review.status import Review
from sled_dask.store.images import RunImage

FEWEST_EXAMPLES = 10
MOST_EXAMPLES = 300
MOST_OWN = 1200


class TrainingItem(NamedTuple):
    """An image with the outline to learn: its label's, or else its final one."""

    final: FinalImage
    is_example: bool
    label: ImageLabel | None = None

    @property
    def image(self) -> RunImage:
        return self.final.image

    @property
    def image_id(self) -> str:
        return self.final.image_id


def choose_training_items(
    review: Review, examples: Path | None, options: LabelOptions
) -> tuple[list[TrainingItem], list[str]]:
    """Choose the examples, and then some of the run's own masks. Also return notes for the user."""
    finals = review.final_images("nothing was learnt.")
    notes: list[str] = []
    if examples:
        labels, surveyed = match_labels(finals, examples, options, with_boxes=False)
        notes = surveyed.notes
        given = [TrainingItem(label.final, True, label) for label in labels]
    else:
        reviewed = (final for final in finals if final.status.state in (ACCEPTED, CORRECTED))
        given = [TrainingItem(final, True) for final in reviewed]
    given = sample_evenly(_distinct(given), MOST_EXAMPLES)
    check_enough(len(given))
    # An earlier model's masks of its examples would pass those on unmarked.
    seen = {_picture(image) for image in review.images.values() if image.was_example}
    seen |= {_picture(item.image) for item in given}
    # The flagged ones too: a head that has seen no such image makes their outlines worse.
    automatic = (final for final in finals if final.image.area and not final.status.is_decided)
    unseen = (final for final in automatic if _picture(final.image) not in seen)
    # The run's own mask, even where another program's proposal stands in for it.
    own = [TrainingItem(final._replace(status=Status(UNDECIDED)), False) for final in unseen]
    return given + sample_evenly(own, MOST_OWN), notes


def check_enough(examples: int) -> None:
    if examples < FEWEST_EXAMPLES:
        raise UsageError(
            f"learning needs at least {FEWEST_EXAMPLES} examples, and there are {examples}. They "
            "are the outlines that you accept or correct, as in sled review with --sample 50; or "
            "else the masks under --examples. Copies of one picture count once"
        )


def _picture(image: RunImage) -> str:
    """Name what all copies of a photograph have in common."""
    return image.copy_group or image.digests.sha or image.image_id


def _distinct(items: Iterable[TrainingItem]) -> list[TrainingItem]:
    """Keep one item for each photograph: a copy in another fold would flatter the validation."""
    by_content = {}
    for item in items:
        item.image.complete_digests()
        by_content[_picture(item.image)] = item
    return list(by_content.values())


class ImageFeatures(NamedTuple):
    tokens: np.ndarray
    pixels: np.ndarray
    target: np.ndarray  #: at the head's size


class Example(NamedTuple):
    features: ImageFeatures
    outline: np.ndarray  #: the person's, at the join's size
    automatic: AutomaticOutline
    fingerprint: str = ""


def features_of(backbone: Path, item: TrainingItem) -> ImageFeatures | Example:
    """Compute an item's features on a worker, with the ONNX file `backbone`."""
    item.image.require_photo()
    settings = sled_settings(item.final.run.record.settings)
    photo = photo_for(item.image.photo, settings)
    mask = _outline(item, photo)
    features = image_features(photo, mask, settings, _backbone(backbone))
    if not item.is_example:
        return features
    result = segment_pixels(photo.pixels, settings, photo.shape)
    automatic = AutomaticOutline(at_join_size(result.mask), result.confidence)
    fingerprint = prepare(photo.pixels, settings).fingerprint
    return Example(features, at_join_size(mask), automatic, fingerprint)


def image_features(
    photo: Photo, mask: np.ndarray, settings: Settings, backbone: Backbone
) -> ImageFeatures:
    """Compute tokens, pixel features and target, as float16 so that any sample fits in memory."""
    picture = resize(as_rgb(photo.pixels), *BACKBONE_SIZE)
    pixels = pixel_features(picture, prepare(photo.pixels, settings).valid)
    parts = backbone.tokens(picture), pixels, at_head_size(mask)
    return ImageFeatures(*(part.astype(np.float16) for part in parts))


def sled_settings(of_run: dict[str, Any]) -> Settings:
    """Derive from a run's settings those of the SLED outline that the learned map is joined to."""
    if of_run.get("method", "sled") != "sled":
        return Settings(exif=of_run["exif"])
    without_models: dict[str, Any] = dict.fromkeys(("model", "learned", "learned_digest"), "")
    return Settings(**of_run | without_models)


def _outline(item: TrainingItem, photo: Photo) -> np.ndarray:
    label = item.label
    if label is None:
        return item.final.mask()
    try:
        mask = label.reader.truth(label.source, photo.shape, photo.orientation).mask
    except UnlabelledError as reason:
        raise ImageError(f"{label.source}: {reason}") from reason
    if mask.shape != photo.shape or not mask.any():
        raise ImageError(f"{label.source}: it is empty, or its size is not its photograph's")
    return np.ascontiguousarray(mask)


@functools.lru_cache(maxsize=1)
def _backbone(path: Path) -> Backbone:
    return Backbone(path.read_bytes())


class TrainingSet(NamedTuple):
    examples: list[Example]
    images: list[RunImage]  #: those of the examples
    own: list[ImageFeatures]
    errors: list[str]

    @classmethod
    def of(
        cls, items: Sequence[TrainingItem], made: Iterable[ImageFeatures | Example | ImageError]
    ) -> "TrainingSet":
        training = cls([], [], [], [])
        for item, features in zip(items, made, strict=True):
            if isinstance(features, ImageError):
                training.errors.append(str(features))
            elif isinstance(features, Example):
                training.examples.append(features)
                training.images.append(item.image)
            else:
                training.own.append(features)
        return training

    def notes(self) -> list[str]:
        note = f"Left out, since they cannot be read ({len(self.errors):,}): {some(self.errors)}"
        return [note] if self.errors else []
