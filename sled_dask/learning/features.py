"""On a worker: an image and its outline, as the head learns from them."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.exports.pixels import final_mask
from sled_dask.io.decoding import Photo, photo_for
from sled_dask.learning.lessons import Lesson
from sled_dask.method.learned.join import AutomaticOutline, at_join_size
from sled_dask.method.learned.networks import Backbone, at_head_size, pixel_features
from sled_dask.method.prepare import BACKBONE_SIZE, prepare
from sled_dask.method.prepare.pixels import as_rgb, resize
from sled_dask.method.segment import segment_pixels
from sled_dask.method.settings import Settings
from sled_dask.review.images import RunImage, check_photo


class Features(NamedTuple):
    tokens: np.ndarray
    pixels: np.ndarray
    target: np.ndarray  #: at the head's size


class Example(NamedTuple):
    features: Features
    outline: np.ndarray  #: the person's, at the join's size
    automatic: AutomaticOutline


class Task(NamedTuple):
    lesson: Lesson
    backbone: Path  #: the ONNX file

    @property
    def image(self) -> RunImage:
        return self.lesson.image


def features_of(task: Task) -> Features | Example:
    lesson = task.lesson
    check_photo(lesson.image)
    settings = sled_settings(lesson.item.outlines.settings)
    photo = photo_for(lesson.image.photo, settings)
    mask = _outline(lesson, photo)
    features = described(photo, mask, settings, _backbone(task.backbone))
    if not lesson.is_example:
        return features
    result = segment_pixels(photo.pixels, settings, photo.shape)
    automatic = AutomaticOutline(at_join_size(result.mask), result.confidence)
    return Example(features, at_join_size(mask), automatic)


def described(photo: Photo, mask: np.ndarray, settings: Settings, backbone: Backbone) -> Features:
    """In half precision, which holds a sample of any archive in memory."""
    picture = resize(as_rgb(photo.pixels), *BACKBONE_SIZE)
    pixels = pixel_features(picture, prepare(photo.pixels, settings).valid)
    parts = backbone.tokens(picture), pixels, at_head_size(mask)
    return Features(*(part.astype(np.float16) for part in parts))


def sled_settings(of_run: dict[str, Any]) -> Settings:
    """Those that the learned map will be joined with."""
    if of_run.get("method", "sled") != "sled":
        return Settings(exif=of_run["exif"])
    without_models: dict[str, Any] = dict.fromkeys(("model", "learned", "learned_digest"), "")
    return Settings(**of_run | without_models)


def _outline(lesson: Lesson, photo: Photo) -> np.ndarray:
    label = lesson.label
    if label is None:
        return final_mask(lesson.item)
    mask = label.reading.truth(label.source, photo.shape, photo.orientation).mask
    if mask.shape != photo.shape or not mask.any():
        raise ImageError(f"{label.source}: it is empty, or its size is not its photograph's")
    return np.ascontiguousarray(mask)


@functools.lru_cache(maxsize=1)
def _backbone(path: Path) -> Backbone:
    return Backbone(path.read_bytes())
