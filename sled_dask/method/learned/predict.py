"""A learned model's map of one picture, and the outline that it makes with SLED's."""

import functools
from typing import NamedTuple

import numpy as np

from sled_dask.method.learned import backbone, head, join
from sled_dask.method.learned.model_file import foreign, read_model
from sled_dask.method.outline import Outline
from sled_dask.method.outline.confidence import WITH_RIVAL
from sled_dask.method.outline.enlarge import to_input_size
from sled_dask.method.prepare import Prepared
from sled_dask.method.settings import Settings
from sled_dask.method.support.spans import Spans


class Loaded(NamedTuple):
    backbone: backbone.Backbone
    head: head.Head
    examples: frozenset[str]
    only_flagged: bool

    def logits(self, picture: np.ndarray, valid: np.ndarray) -> np.ndarray:
        tokens = self.backbone.tokens(picture)
        return head.logits(self.head, tokens[None], head.pixel_features(picture, valid)[None])[0]


def learned_logits(image: Prepared, settings: Settings) -> np.ndarray:
    assert image.picture is not None
    return model_of(settings).logits(image.picture, image.valid)


def learned_outline(
    image: Prepared, sled: Outline, confidence: float, logits: np.ndarray, settings: Settings
) -> tuple[Spans, float] | None:
    """The outline and its confidence; None where SLED's are to stay."""
    region = join.at_join_size(to_input_size(sled.region, image.valid.shape, image.view).mask())
    found = join.joined(logits, join.Automatic(region, confidence), model_of(settings).only_flagged)
    if found.signs is None and found.confidence == confidence:
        return None
    everything = slice(0, image.input_shape[0]), slice(0, image.input_shape[1])
    spans = to_input_size(found.region, image.input_shape, everything)
    return spans, min(found.confidence, WITH_RIVAL) if sled.has_rival else found.confidence


def model_of(settings: Settings) -> Loaded:
    """Once a process. Raises `UsageError` for a file that is damaged or not ours."""
    return _loaded(settings.learned, settings.learned_digest)


@functools.lru_cache(maxsize=1)
def _loaded(path: str, digest: str) -> Loaded:
    about, graph, weights = read_model(path, digest)
    grey = np.full((backbone.HEIGHT, backbone.WIDTH, 3), 128, np.uint8)
    try:
        loaded = Loaded(
            backbone.Backbone(graph), weights, frozenset(about.examples), about.only_flagged
        )
        is_finite = np.isfinite(loaded.logits(grey, np.ones(grey.shape[:2], bool))).all()
    except Exception as error:  # onnxruntime's errors share no base class.
        raise foreign(path, error) from error
    if not is_finite:
        raise foreign(path, "its map is not finite")
    return loaded
