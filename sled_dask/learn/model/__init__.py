"""Outline with a model of `sled learn`. This needs neither JAX nor a network connection."""

import functools
from typing import NamedTuple

import numpy as np

from sled_dask.learn.model import join
from sled_dask.learn.model.file import foreign, read_model
from sled_dask.learn.model.networks import Backbone, Head, logits, pixel_features
from sled_dask.masks.spans import to_input_size
from sled_dask.method.outline import Outline
from sled_dask.method.outline.confidence import Assessment
from sled_dask.method.prepare import BACKBONE_SIZE, Prepared
from sled_dask.method.prepare.fingerprint import are_alike, as_bytes
from sled_dask.method.segment import ScoredMask
from sled_dask.method.settings import Settings


class LoadedModel(NamedTuple):
    backbone: Backbone
    head: Head
    examples: frozenset[str]
    only_flagged: bool
    fingerprints: np.ndarray  #: of the examples

    def has_seen(self, digest: str, fingerprint: str) -> bool:
        """Tell whether a photograph is an example, or a copy of one."""
        seen = self.fingerprints
        return digest in self.examples or bool(
            len(seen) and are_alike(seen, as_bytes([fingerprint])).any()
        )

    def logits(self, picture: np.ndarray, valid: np.ndarray) -> np.ndarray:
        tokens = self.backbone.tokens(picture)
        return logits(self.head, tokens[None], pixel_features(picture, valid)[None])[0]

    def find(self, image: Prepared) -> "Finding":
        assert image.picture is not None
        return Finding(image, self.logits(image.picture, image.valid), self.only_flagged)


class Finding(NamedTuple):
    """The learned map of one image."""

    image: Prepared
    logits: np.ndarray
    only_flagged: bool

    def chances(self) -> np.ndarray:
        return join.chances(self.logits)

    def joined(self, sled: Outline, own: Assessment) -> ScoredMask | None:
        """Join the map with SLED's outline, and assess the result; None to keep SLED's."""
        image = self.image
        region = join.at_join_size(to_input_size(sled.region, image.valid.shape, image.view).mask())
        found = join.joined(
            self.logits, join.AutomaticOutline(region, own.confidence), self.only_flagged
        )
        if found.features is None and found.confidence == own.confidence:
            return None
        everything = slice(0, image.input_shape[0]), slice(0, image.input_shape[1])
        spans = to_input_size(found.region, image.input_shape, everything)
        assessment = Assessment(found.confidence, "the learned model is unsure")
        return ScoredMask(spans, assessment.with_fault(sled.fault or found.fault))


def model_of(settings: Settings) -> LoadedModel | None:
    """Load any learned model, once a process. Raise `UsageError` if it is damaged or not ours."""
    return _loaded(settings.learned, settings.learned_digest) if settings.learned else None


@functools.lru_cache(maxsize=1)
def _loaded(path: str, digest: str) -> LoadedModel:
    about, graph, weights = read_model(path, digest)
    grey = np.full((*BACKBONE_SIZE[::-1], 3), 128, np.uint8)
    try:
        loaded = LoadedModel(
            Backbone(graph),
            weights,
            frozenset(about.examples),
            about.only_flagged,
            as_bytes(about.fingerprints),
        )
        is_finite = np.isfinite(loaded.logits(grey, np.ones(grey.shape[:2], bool))).all()
    except Exception as error:  # onnxruntime's errors share no base class.
        raise foreign(path, error) from error
    if not is_finite:
        raise foreign(path, "its map is not finite")
    return loaded
