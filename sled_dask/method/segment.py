"""The whole method for one image. The job calls the same three steps: prepare, scale and draw."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cv2
import numpy as np

from sled_dask.method.baselines import baseline, check_ready
from sled_dask.method.hints import guided_mask, settings_for_hints
from sled_dask.method.hints.forests import retrained
from sled_dask.method.hints.given import checked_hints
from sled_dask.method.learned.join import chances
from sled_dask.method.learned.predict import learned_logits, learned_outline
from sled_dask.method.outline import outline_by_threshold, outline_by_vote
from sled_dask.method.outline.confidence import REVIEW_BELOW, WITH_RIVAL, confidence
from sled_dask.method.outline.confidence import signs as signs_of
from sled_dask.method.outline.enlarge import enlarged, to_input_size
from sled_dask.method.outline.fusion import fuse, scale_weights
from sled_dask.method.prepare import Prepared, prepare
from sled_dask.method.prepare.colour import to_lab
from sled_dask.method.prepare.pixels import as_rgb
from sled_dask.method.scale import ScaleResult, sled_scale
from sled_dask.method.settings import Settings
from sled_dask.method.support.kernels import compile_once, is_compiled
from sled_dask.method.support.png_filters import unfilter
from sled_dask.method.support.spans import Spans

COMPILING_NOTICE = "Compiling the kernels: once for each install and CPU model, about 20 s."


@dataclass(frozen=True)
class Result:
    """What `segment` found. Only `mask` has the input's size; the maps have the working size."""

    mask: np.ndarray  #: bool: one region without holes, or empty
    score_map: np.ndarray  #: the paper's fused outlier scores, float32 from 0 to 1
    confidence: float  #: from 0 to 1
    needs_review: bool
    scales: tuple[ScaleResult, ...]
    weights: np.ndarray  #: each scale's share in `score_map`
    learned_map: np.ndarray | None = None  #: a learned model's own chances of lesion


class Drawn(NamedTuple):
    spans: Spans  #: at the input's size
    confidence: float

    @property
    def needs_review(self) -> bool:
        return self.confidence < REVIEW_BELOW


def segment_pixels(
    pixels: np.ndarray,
    settings: Settings,
    shape: tuple[int, int] | None = None,
    box: Any = None,
    points: Any = None,
) -> Result:
    """`shape` is the mask's, if `pixels` are a reduced copy. The hints are in its pixels."""
    check_ready(settings)
    _compile_silently()
    pixels = as_rgb(pixels)
    hints = checked_hints(box, points, shape or pixels.shape)
    if not any(hints):
        return combine(*analyse(pixels, settings, shape), settings)
    settings = settings_for_hints(settings)
    image, scales = analyse(pixels, settings, shape)
    # The confidence stays that of the evidence, which the hints have changed.
    result = combine(image, retrained(image, scales, hints, settings), settings)
    return replace(result, mask=guided_mask(image, scales, hints, settings))


def analyse(
    pixels: np.ndarray, settings: Settings, shape: tuple[int, int] | None = None
) -> tuple[Prepared, list[ScaleResult]]:
    """All that comes before the outline: the prepared picture, and each scale's result."""
    image = prepare(pixels, settings, shape)
    return image, [segment_scale(image, scale, settings) for scale in settings.scales]


def segment_scale(image: Prepared, scale: int, settings: Settings) -> ScaleResult:
    """SLED, or the baseline in its place, at one scale."""
    method = sled_scale if settings.method == "sled" else baseline(settings.method)
    return method(image, scale, settings, np.random.default_rng([settings.seed, scale]))


def combine(image: Prepared, scales: Sequence[ScaleResult], settings: Settings) -> Result:
    """`draw`, with the mask's pixels and the maps that led to it."""
    score_map = _score_map(scales)
    logits = learned_map = None
    if settings.learned:
        logits = learned_logits(image, settings)
        learned_map = cv2.resize(chances(logits), score_map.shape[::-1])
    drawn = draw(image, scales, settings, logits)
    return Result(
        mask=drawn.spans.mask(),
        score_map=score_map,
        confidence=drawn.confidence,
        needs_review=drawn.needs_review,
        scales=tuple(scales),
        weights=_weights(scales),
        learned_map=learned_map,
    )


def draw(
    image: Prepared, scales: Sequence[ScaleResult], settings: Settings, logits: np.ndarray | None
) -> Drawn:
    """Fuse the scales, and draw the outline. `logits` are the learned model's, if there is one."""
    if settings.stands_alone:
        spans, trust = _own_mask(image, _score_map(scales), settings)
    else:
        spans, trust = _outlined(image, scales, logits, settings)
    return Drawn(spans, trust if spans.area else 0.0)


def _weights(scales: Sequence[ScaleResult]) -> np.ndarray:
    return scale_weights([scale.variance for scale in scales])


def _score_map(scales: Sequence[ScaleResult]) -> np.ndarray:
    labels = [scale.labels for scale in scales]
    return fuse(labels, [scale.scores for scale in scales], _weights(scales)).clip(0, 1)


def _own_mask(image: Prepared, score_map: np.ndarray, settings: Settings) -> tuple[Spans, float]:
    """A method's own map is the mask, in however many parts."""
    levels = np.rint(255 * score_map).astype(np.uint8)
    signs = signs_of(score_map > 0.5, score_map, score_map, to_lab(image.rgb), image.valid)
    spans = enlarged(levels, image.input_shape, image.input_view)
    return spans, confidence(signs, settings.holds_vote)


def _outlined(
    image: Prepared, scales: Sequence[ScaleResult], logits: np.ndarray | None, settings: Settings
) -> tuple[Spans, float]:
    if settings.holds_vote:
        outline = outline_by_vote(image, scales, settings)
    else:
        outline = outline_by_threshold(image, scales, _score_map(scales), settings)
    trust = confidence(outline.signs, settings.holds_vote)
    if outline.has_rival:
        trust = min(trust, WITH_RIVAL)
    if logits is not None and (found := learned_outline(image, outline, trust, logits, settings)):
        return found
    return to_input_size(outline.region, image.input_shape, image.input_view), trust


def compile_kernels(announce: Callable[[], object]) -> None:
    """Make sure that the kernel cache is full. `announce` is called if that will take time."""
    compile_once(_use_every_kernel, announce)


def load_kernels() -> None:
    """Load the kernels into this process now, if they are in the cache."""
    if is_compiled():
        _use_every_kernel()


def _use_every_kernel() -> None:
    dark_square = np.pad(np.full((32, 32), 90, np.uint8), 32, constant_values=200)
    settings = Settings(scales=(200, 300))
    combine(*analyse(dark_square, settings), settings)
    unfilter(np.zeros((2, 2), np.uint8))


@functools.cache
def _compile_silently() -> None:
    compile_kernels(announce=lambda: None)
