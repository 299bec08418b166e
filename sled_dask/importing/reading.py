"""On a worker: from a label to a mask, and whether that changes anything."""

from typing import NamedTuple

import cv2
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.exports.pixels import final_mask
from sled_dask.importing.matching import Label
from sled_dask.inputs.truth.levels import Truth
from sled_dask.inputs.truth.shapes import draw_shapes, is_shapes
from sled_dask.inputs.truth.shapes.documents import Sides
from sled_dask.io.decoding import read_photo
from sled_dask.io.orientation import as_displayed, as_stored, turns
from sled_dask.masks.morphology import dilate, jaccard
from sled_dask.masks.png import encode_mask
from sled_dask.method.hints.given import Box
from sled_dask.review.decisions import CORRECTED, NO_LESION, UNUSABLE, Decision
from sled_dask.review.editing.editor import Editor
from sled_dask.review.images import check_photo

IMPORTED = "import"
IMPORTED_BOX = "imported box"
#: A polygon is the outline that it was made of if it overlaps it so well, within so many pixels.
SAME_OVERLAP = 0.98
SAME_DISTANCE = 2
#: A mask lies the wrong way if turning it gains this much Jaccard with the outline.
CLEARLY_BETTER = 0.1


class Correction(NamedTuple):
    decision: Decision
    mask: bytes  #: as a PNG
    reading: str  #: what was assumed of the label


class Unchanged(NamedTuple):
    """The image has this outline already."""

    how: str


class _Outline(NamedTuple):
    truth: Truth
    is_exact: bool = True
    how: str = IMPORTED


def correction_from(label: Label) -> Correction | Unchanged:
    image = label.image
    upright = label.reading.upright
    check_photo(image)
    shape, tag = image.shape, image.orientation
    if not shape:
        _, shape, tag = read_photo(image.photo, (8, 8), upright)
    (mask, assumed), is_exact, how = _outline(label, shape, tag)
    if mask.shape != shape:
        sizes = f"{mask.shape[1]}x{mask.shape[0]}, but the photograph is {shape[1]}x{shape[0]}"
        raise ImageError(f"{label.source}: it is for {sizes}")
    has_outline = label.item.status.state != UNUSABLE and (
        label.item.status.is_decided or image.shape
    )
    current = final_mask(label.item) if has_outline else None
    if current is not None and _is_unchanged(mask, current, is_exact):
        return Unchanged(how)
    if current is not None and turns(tag) and not is_shapes(label.source):
        _check_turn(mask, current, label, tag)
    if not all(image.digests):
        image.read_digests()
    decision = image.decision(CORRECTED if mask.any() else NO_LESION, tag, upright, how=how)
    return Correction(decision, encode_mask(np.ascontiguousarray(mask)), assumed)


def _outline(label: Label, shape: tuple[int, ...], tag: int | None) -> _Outline:
    reading = label.reading
    if not is_shapes(label.source):
        return _Outline(reading.truth(label.source, shape, tag))
    shown = reading.shown(shape, tag)
    drawn = draw_shapes(label.source, shown, reading.values)
    truth = reading.of_shapes(drawn.truth, shown, tag)
    if not drawn.boxes or truth.mask.shape != shape:
        return _Outline(truth, drawn.is_exact)
    editor = Editor(label.image.photo, reading.upright, (shape[0], shape[1]))
    for sides in drawn.boxes:
        area = Truth(_area_of(sides, drawn.truth.mask.shape, label))
        turned = reading.of_shapes(area, shown, tag).mask
        left, top, width, height = cv2.boundingRect(turned.view(np.uint8))
        truth.mask[...] |= editor.in_box(Box(left, top, left + width, top + height))
    several = "with several boxes, all taken whatever their confidence" * (len(drawn.boxes) > 1)
    return _Outline(truth.noting(several), how=IMPORTED_BOX)


def _area_of(sides: Sides, shape: tuple[int, ...], label: Label) -> np.ndarray:
    """As a mask, which can be turned like any other."""
    area = np.zeros(shape, bool)
    if np.isfinite(sides).all():
        left, top, right, bottom = np.rint(sides).clip(0, max(shape)).astype(int)
        area[top:bottom, left:right] = True
    if not area.any():
        raise ImageError(f"{label.source}: a box is empty, or lies outside the picture")
    return area


def _check_turn(mask: np.ndarray, current: np.ndarray, label: Label, tag: int | None) -> None:
    """After a half turn or a mirroring, its size does not tell which way a mask lies."""
    upright = label.reading.upright
    turned = (as_displayed if upright else as_stored)(mask, tag)
    if turned.shape != mask.shape:
        return
    if jaccard(turned, current) > jaccard(mask, current) + CLEARLY_BETTER:
        raise ImageError(
            f"{label.source}: it fits the outline only when turned by its photograph's EXIF tag. "
            f"Run the job again with --exif {'stored' if upright else 'apply'} --overwrite, and "
            "then import it"
        )


def _is_unchanged(mask: np.ndarray, current: np.ndarray, is_exact: bool) -> bool:
    if np.array_equal(mask, current):
        return True
    if is_exact or jaccard(mask, current) < SAME_OVERLAP:
        return False
    near_border = dilate(current, SAME_DISTANCE) & dilate(~current, SAME_DISTANCE)
    return not ((mask ^ current) & ~near_border).any()
