"""Outlines guided by a person's hints: a box around the lesion, and clicks on lesion or skin."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask.masks.morphology import jaccard, resized
from sled_dask.masks.spans import Spans, one_region
from sled_dask.method.hints.box import outline_in_box
from sled_dask.method.hints.clicks import bent, outline_by_clicks
from sled_dask.method.hints.given import Hints, Point, on_canvas
from sled_dask.method.outline import Analysis
from sled_dask.method.outline.vote import candidates_at, vote
from sled_dask.method.settings import Settings

ROUNDS = 3
ALTERNATIVES = 3
#: Blobs that overlap by this Jaccard are one alternative.
ALIKE = 0.7
#: A finished outline that overlaps another by this is not worth showing.
SAME = 0.85


def settings_for_hints(settings: Settings) -> Settings:
    """Turn the vote on and any learned model off: hints act through the forests and the vote."""
    if len(settings.scales) == 1:
        raise UsageError("hints need SLED at several scales, not a baseline or a single scale")
    return replace(settings, second_opinions=True, learned="", learned_digest="")


def guided_mask(analysis: Analysis, hints: Hints) -> np.ndarray:
    """Outline the lesion with the hints. `analysis` is the unguided one."""
    image = analysis.image
    if hints.box:
        image, region = outline_in_box(analysis, hints)
        region = bent(region, image, hints.points)
    else:
        region = outline_by_clicks(analysis, hints.points)
    return obey(image.full_size(region).mask(), hints.points)


def obey(mask: np.ndarray, points: Sequence[Point]) -> np.ndarray:
    """Join each stray point to its own side by a thin stroke, so that the mask stays one region."""
    for attempt in range(ROUNDS):
        if all(mask[point.y, point.x] == point.is_lesion for point in points):
            return mask
        for point in points:
            if mask[point.y, point.x] != point.is_lesion:
                _stroke(mask, point, max(mask.shape) // 100 >> 2 * attempt)
        mask = one_region(Spans.of(mask)).mask()
    for point in points:  # Only clicks that wall each other in get here.
        mask[point.y, point.x] = point.is_lesion
    return mask


def _stroke(mask: np.ndarray, point: Point, thickness: int) -> None:
    outlines = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    edge = np.vstack(outlines)[:, 0] if outlines else np.array([point[:2]])
    nearest = edge[np.hypot(*(edge - point[:2]).T).argmin()].tolist()
    cv2.line(
        mask.view(np.uint8), point[:2], nearest, int(point.is_lesion), max(thickness, 1), cv2.LINE_4
    )


def alternatives(analysis: Analysis, shown: np.ndarray) -> list[np.ndarray]:
    """List other plausible outlines: the best blobs that are unlike `shown` and each other."""
    masks = [shown]
    seen = [resized(shown[analysis.image.input_view], analysis.scene.valid.shape)]
    for blob, _ in sorted(analysis.candidates, key=lambda candidate: -candidate.score):
        if any(jaccard(blob, other) >= ALIKE for other in seen):
            continue
        seen.append(blob)
        mask = _finished(analysis, blob.astype(np.float32))
        if mask.any() and all(jaccard(mask, other) < SAME for other in masks):
            masks.append(mask)
        if len(masks) > ALTERNATIVES:
            break
    return masks[1:]


def lesion_at(analysis: Analysis, x: float, y: float) -> np.ndarray | None:
    """Outline the lesion at (x, y) of the input, by a vote of the blobs there; None if none."""
    scene = analysis.scene
    row, column = on_canvas(analysis.image, scene.valid.shape, x, y)
    found = candidates_at(scene.maps, analysis.extractor, (float(column), float(row)))
    if not found:
        return None
    scores = np.array([candidate.score_anywhere for candidate in found])
    return _finished(analysis, vote([blob for blob, _ in found], scores))


def _finished(analysis: Analysis, shares: np.ndarray) -> np.ndarray:
    return analysis.image.full_size(analysis.consensus(shares).region).mask()
