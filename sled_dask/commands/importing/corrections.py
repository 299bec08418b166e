"""Turn a label, or another copy's decision, into a correction if it changes anything."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from msgspec.structs import replace

from sled_dask._util.errors import DecisionError, ImageError, UsageError
from sled_dask._util.messages import some
from sled_dask.decisions.history import History
from sled_dask.decisions.log import CORRECTED, NO_LESION, Decision, DecisionLog, decision_about
from sled_dask.decisions.matching import ImageLabel
from sled_dask.decisions.review import Review
from sled_dask.io.layout import REVIEW
from sled_dask.io.orientation import as_displayed, as_stored, turns
from sled_dask.labels.label import Label
from sled_dask.labels.reading import box_area, is_shapes
from sled_dask.masks.morphology import dilate, jaccard
from sled_dask.masks.png import encode_mask
from sled_dask.method.hints import guided_mask
from sled_dask.method.hints.given import Box, Hints
from sled_dask.results.images import RunImage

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
    note: str  #: what was assumed of the label


class Unchanged(NamedTuple):
    """The image has this outline already."""

    how: str


def correction_from(label: ImageLabel) -> Correction | Unchanged:
    """Read a label on a worker, and compare it with its image's final mask."""
    final = label.final
    run, image = final.run, final.image
    image.require_photo()
    shape, tag = image.shape, image.orientation
    if not shape:
        _, shape, tag = run.photo(image, (8, 8))
    read = label.reader.label(label.source, shape, tag)
    if read.mask.shape != shape:
        height, width = read.mask.shape
        sizes = f"{width}x{height}, but the photograph is {shape[1]}x{shape[0]}"
        raise ImageError(f"{label.source}: it is for {sizes}")
    how = IMPORTED_BOX if read.boxes else IMPORTED
    read = _with_boxes_outlined(read, label) if read.boxes else read
    if final.has_mask:
        current = final.mask()
        if _is_unchanged(read.mask, current, read.is_exact):
            return Unchanged(how)
        if turns(tag) and not is_shapes(label.source):
            _check_turn(read.mask, current, label, tag)
    image.complete_digests()
    verdict = CORRECTED if read.mask.any() else NO_LESION
    decision = decision_about(image, verdict, tag, run.upright, how=how)
    return Correction(decision, encode_mask(np.ascontiguousarray(read.mask)), read.note)


def _with_boxes_outlined(read: Label, label: ImageLabel) -> Label:
    """Add to a label's mask the lesion that SLED finds in each of its boxes."""
    height, width = read.mask.shape
    analysis = label.final.run.analysis(label.final.image, (height, width))
    mask = read.mask.copy()
    for sides in read.boxes:
        left, top, across, down = cv2.boundingRect(box_area(sides, mask.shape).view(np.uint8))
        if not across:
            raise ImageError(f"{label.source}: a box is empty, or lies outside the picture")
        mask |= guided_mask(analysis, Hints(Box(left, top, left + across, top + down), ()))
    several = "with several boxes, all taken whatever their confidence" * (len(read.boxes) > 1)
    return Label(mask, read.note).noting(several)


def _check_turn(mask: np.ndarray, current: np.ndarray, label: ImageLabel, tag: int | None) -> None:
    """After a half turn or a mirroring, its size does not tell which way a mask lies."""
    upright = label.reader.upright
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


def review_folder_at(path: Path) -> Path | None:
    """The folder of decisions that `path` is, has as an output folder, or is a part of."""
    above = [path.parent] if path.name in ("decisions", "masks") else []
    folders = (path, path / REVIEW, *above)
    return next((one for one in folders if any(one.glob(f"decisions/{'[0-9]' * 20}-*"))), None)


class OtherReview:
    """The decisions of another copy of a run, matched by the content of their photographs."""

    def __init__(self, folder: Path, ours: Review) -> None:
        self.ours = ours
        self.log = DecisionLog(folder, read_only=True)
        if unreadable := self.log.unreadable.values():
            raise DecisionError(f"nothing was imported, since it cannot read {some(unreadable)}")
        history = History(self.log, ours.images)
        for made in self.log.by_name.values():
            history.add(made)
        #: By our id. Their ids may be those of other photographs, so only content counts.
        self.decisions = {
            name: decision
            for name, image in ours.images.items()
            if (decision := history.current(image)) and decision.digests.same_as(image.digests)
        }
        if not self.decisions:
            raise UsageError(f"none of the decisions in {folder} is about a photograph of this run")
        self.absent = sorted(filter(history.orphan, history.orphans))

    def notes(self) -> list[str]:
        notes = [f"Found decisions for {len(self.decisions):,} of the run's images."]
        if self.absent:
            others = f"({len(self.absent):,}): {some(self.absent)}"
            notes.append(f"Decisions about photographs that are not in this run {others}.")
        return notes

    def corrections(self) -> Iterator[tuple[str, Correction | Unchanged | ImageError]]:
        """Each keeps its verdict, its reviewer and its time."""
        for name, decision in self.decisions.items():
            yield name, self._correction(self.ours.images[name], decision)

    def _correction(self, image: RunImage, theirs: Decision) -> Correction | Unchanged | ImageError:
        current = self.ours.history.current(image)
        if theirs.name in self.ours.log.by_name or (current and current.agrees_with(theirs)):
            return Unchanged(theirs.how)
        mask = self.log.masks.content(theirs) if theirs.mask else b""
        if mask is None:
            return ImageError(f"{self.log.masks.path(theirs)} is gone, damaged or changed")
        anew = replace(theirs, image_id=image.image_id, name="", time=theirs.when, replaces="")
        return Correction(anew, mask, "")
