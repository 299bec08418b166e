"""The whole method for one image. The job calls the same three steps: prepare, scale and draw."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import cv2
import numpy as np

from sled_dask.masks.kernels import compile_once, is_compiled
from sled_dask.masks.png import unfilter
from sled_dask.masks.spans import Spans, enlarged
from sled_dask.method.baselines import baseline, check_ready
from sled_dask.method.hints import guided_mask, settings_for_hints
from sled_dask.method.hints.given import checked_hints, retrained
from sled_dask.method.outline import Analysis, Outline, outline_by_threshold, outline_by_vote
from sled_dask.method.outline.confidence import NO_LESION, Assessment, assess, confidence_features
from sled_dask.method.prepare import Prepared, prepare
from sled_dask.method.prepare.pixels import as_rgb, to_lab
from sled_dask.method.scale import ScaleResult, sled_scale
from sled_dask.method.settings import Settings

COMPILING_NOTICE = "Compiling the kernels: once for each install and CPU model, about 20 s."


@dataclass(frozen=True, repr=False)
class Segmentation:
    """One image's outline, with the maps that led to it. The public `Result` explains them."""

    mask: np.ndarray
    score_map: np.ndarray
    confidence: float
    needs_review: bool
    scales: tuple[ScaleResult, ...]
    weights: np.ndarray
    learned_map: np.ndarray | None = None
    review_reason: str | None = None


class ScoredMask(NamedTuple):
    spans: Spans  #: at the input's size
    assessment: Assessment


class Learned(Protocol):
    """A learned model's finding for one image."""

    def chances(self) -> np.ndarray: ...

    def joined(self, sled: Outline, own: Assessment) -> ScoredMask | None:
        """Join it with SLED's outline; None keeps that."""


class Model(Protocol):
    """A learned model, as `learn.model.model_of` gives it."""

    def find(self, image: Prepared) -> Learned: ...


def segment_pixels(
    pixels: np.ndarray,
    settings: Settings,
    shape: tuple[int, int] | None = None,
    box: Any = None,
    points: Any = None,
    model: Model | None = None,
    tight: bool = False,
) -> Segmentation:
    """Segment one image, guided by a box or points if any are given.

    `shape` is the mask's, if `pixels` are a reduced copy. The hints are in the mask's pixels.
    """
    check_ready(settings)
    _compile_silently()
    pixels = as_rgb(pixels)
    hints = checked_hints(box, points, shape or pixels.shape, tight)
    if not any(hints):
        return combine(analyse(pixels, settings, shape), model)
    analysis = analyse(pixels, settings_for_hints(settings), shape)
    # The confidence stays that of the evidence, which the hints have changed.
    return replace(combine(retrained(analysis, hints)), mask=guided_mask(analysis, hints))


def analyse(
    pixels: np.ndarray, settings: Settings, shape: tuple[int, int] | None = None
) -> Analysis:
    """Prepare a picture and segment it at each scale, which is all that precedes the outline."""
    image = prepare(pixels, settings, shape)
    scales = [segment_scale(image, scale, settings) for scale in settings.scales]
    return Analysis(image, scales, settings)


def segment_scale(image: Prepared, scale: int, settings: Settings) -> ScaleResult:
    """Run SLED, or the baseline in its place, at one scale."""
    method = sled_scale if settings.method == "sled" else baseline(settings.method)
    return method(image, scale, settings, np.random.default_rng(_seeds(settings.seed, scale)))


@functools.cache
def _seeds(*numbers: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(numbers)


def combine(analysis: Analysis, model: Model | None = None) -> Segmentation:
    """Draw the outline, and return it with the maps that led to it."""
    learned = model.find(analysis.image) if model else None
    learned_map = cv2.resize(learned.chances(), analysis.score_map.shape[::-1]) if learned else None
    spans, assessment = draw(analysis, learned)
    return Segmentation(
        mask=spans.mask(),
        score_map=analysis.score_map,
        confidence=assessment.confidence,
        needs_review=bool(assessment.review_reason),
        scales=tuple(analysis.scales),
        weights=analysis.weights,
        learned_map=learned_map,
        review_reason=assessment.review_reason,
    )


def draw(analysis: Analysis, learned: Learned | None) -> ScoredMask:
    """Fuse the scales, and draw the outline."""
    drawn = _own_mask(analysis) if analysis.settings.stands_alone else _outlined(analysis, learned)
    return drawn if drawn.spans.area else ScoredMask(drawn.spans, NO_LESION)


def _own_mask(analysis: Analysis) -> ScoredMask:
    """Take a baseline's own map as the mask, in however many parts."""
    image, scores = analysis.image, analysis.score_map
    features = confidence_features(scores > 0.5, scores, scores, to_lab(image.rgb), image.valid)
    spans = enlarged(np.rint(255 * scores).astype(np.uint8), image.input_shape, image.input_view)
    return ScoredMask(spans, assess(features, analysis.settings.holds_vote))


def _outlined(analysis: Analysis, learned: Learned | None) -> ScoredMask:
    image, settings = analysis.image, analysis.settings
    outline = outline_by_vote(analysis) if settings.holds_vote else outline_by_threshold(analysis)
    own = assess(outline.features, settings.holds_vote).with_fault(outline.fault)
    return (learned and learned.joined(outline, own)) or ScoredMask(
        image.full_size(outline.region), own
    )


def compile_kernels(announce: Callable[[], object]) -> None:
    """Make sure that the kernel cache is full. `announce` is called if that will take time."""
    compile_once(_use_every_kernel, announce)


def load_kernels() -> None:
    """Load the kernels into this process now, if they are in the cache."""
    if is_compiled():
        _use_every_kernel()


def _use_every_kernel() -> None:
    # It is larger than the working size, so that its mask is enlarged.
    dark_square = np.pad(np.full((66, 66), 90, np.uint8), 66, constant_values=200)
    combine(analyse(dark_square, Settings(scales=(200, 300))))
    unfilter(np.zeros((2, 2), np.uint8))


@functools.cache
def _compile_silently() -> None:
    compile_kernels(announce=lambda: None)
