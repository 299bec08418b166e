"""`sled import`: take another tool's labels, or another copy's decisions, as corrections."""

import shlex
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from msgspec.structs import replace

from sled_dask._util.display import Display
from sled_dask._util.errors import DecisionError, ImageError, UsageError
from sled_dask._util.messages import counted, some
from sled_dask.cluster.choice import Cluster
from sled_dask.cluster.driver import ImageMap, map_images
from sled_dask.cluster.tasks import input_paths, run_paths
from sled_dask.commands.options import ImportOptions
from sled_dask.decisions.history import History
from sled_dask.decisions.log import (
    CORRECTED,
    NO_LESION,
    Decision,
    DecisionLog,
    decision_about,
    login_name,
)
from sled_dask.decisions.matching import ImageLabel, match_labels
from sled_dask.decisions.review import Review, locked_review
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
#: A polygon counts as the unchanged outline from this Jaccard on, and within this many pixels.
SAME_OVERLAP = 0.98
SAME_DISTANCE = 2
#: A mask lies the wrong way if turning it gains this much Jaccard with the outline.
CLEARLY_BETTER = 0.1
FROM_BOX = "outlined from a box"
EMPTY = "without a lesion"
UNCHANGED = "unchanged"
DECIDED = "decided otherwise"
UNLABELLED = "not labelled"
FAILED = "failed"
#: The outcomes whose images are named, and what is said of them.
_ADVICE = {
    EMPTY: "",
    DECIDED: "They are left alone; --overwrite takes the imported ones.",
    UNLABELLED: "They have no shapes. If they have no lesion, say so in sled review.",
}


class Correction(NamedTuple):
    decision: Decision
    mask: bytes  #: as a PNG
    note: str  #: what was assumed of the label


class Unchanged(NamedTuple):
    """The result of an import that the image's outline or decision agrees with already."""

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
    """Refuse a mask that fits clearly better when turned by its photograph's EXIF tag."""
    # After a half turn or a mirroring, its size does not tell which way a mask lies.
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
    """Find the review folder that `path` is, contains as an output folder, or is a part of."""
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
        """Yield each decision as a correction that keeps its verdict, reviewer and time."""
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


def import_labels(options: ImportOptions, cluster: Cluster, display: Display) -> "Recorder":
    """Record the labels or decisions at `options.path` in a run, and return their outcomes."""
    with locked_review(options.out) as review:
        images = review.final_images("nothing was imported.")
        recorder = Recorder(review, options.reviewer or login_name(), options.overwrite)
        if folder := review_folder_at(options.path):
            other = OtherReview(folder, review)
            display.warn(*other.notes())
            for image_id, correction in other.corrections():
                recorder.add(image_id, correction)
        else:
            labels, notes = match_labels(
                images, options.path, options.truth_values, with_boxes=True
            )
            display.say(_found(labels, len(images)))
            display.warn(*notes)
            paths = run_paths(review.run) | input_paths(label.source for label in labels)
            task = ImageMap(correction_from, labels, paths)
            with map_images(task, cluster, review.run.out, display) as corrections:
                recorder.take(labels, corrections)
        recorder.finish()
    headline, *remarks = recorder.lines()
    display.say(headline)
    display.warn(*remarks)
    display.say(f"To check them: sled review {shlex.quote(str(options.out))}")
    return recorder


def _found(labels: list[ImageLabel], images: int) -> str:
    example = f"such as {labels[0].source} for {labels[0].final.image.source}"
    return f"Found labels for {len(labels):,} of {counted(images, 'image')}, {example}."


class Recorder:
    """A writer of imported corrections to the decision log, which tallies their outcomes."""

    def __init__(self, review: Review, reviewer: str, overwrite: bool) -> None:
        self.review = review
        self.reviewer = reviewer
        self.overwrite = overwrite
        self.outcomes: dict[str, list[str]] = defaultdict(list)  #: the ids, or else the errors
        self.notes: dict[str, list[str]] = defaultdict(list)
        self._made: dict[str, tuple[Decision, str]] = {}  #: by id, each with its outcome

    @property
    def failed(self) -> bool:
        return FAILED in self.outcomes

    def take(
        self, labels: Sequence[ImageLabel], made: Iterable[Correction | Unchanged | ImageError]
    ) -> None:
        without_shapes = []
        has_boxes = False
        for label, correction in zip(labels, made, strict=True):
            if not isinstance(correction, Correction):
                has_boxes |= isinstance(correction, Unchanged) and correction.how == IMPORTED_BOX
            elif correction.decision.verdict == NO_LESION and is_shapes(label.source):
                without_shapes.append(correction)
                continue
            else:
                has_boxes |= correction.decision.how == IMPORTED_BOX
            self.add(label.image_id, correction)
        # A detector misses lesions, and a tool lists the images that nobody has come to yet.
        is_partial = has_boxes or 2 * len(without_shapes) > len(labels)
        for correction in without_shapes:
            if is_partial:
                self.outcomes[UNLABELLED].append(correction.decision.image_id)
            else:
                self._record(correction)

    def add(self, image_id: str, correction: Correction | Unchanged | ImageError) -> None:
        if isinstance(correction, ImageError):
            self.outcomes[FAILED].append(str(correction))
        elif isinstance(correction, Unchanged):
            self.outcomes[UNCHANGED].append(image_id)
        else:
            self._record(correction)

    def finish(self) -> None:
        """Withdraw what was imported for the images that a person has decided meanwhile.

        Their decisions count even if this is never reached, since ours are dated back.
        """
        review = self.review
        review.log.refresh()
        review.apply_new_decisions()
        for image_id, (decision, outcome) in self._made.items():
            if review.history.overruled(review.images[image_id]) == decision:
                review.log.withdraw(decision, self.reviewer)
                outcome = DECIDED
            self.outcomes[outcome].append(image_id)

    def lines(self) -> list[str]:
        counts = (f"{len(ids):,} {outcome}" for outcome, ids in sorted(self.outcomes.items()))
        lines = [f"Imported: {', '.join(counts)}."]
        lines += [f"Labels {how} ({len(ids):,}): {some(ids)}." for how, ids in self.notes.items()]
        for outcome, advice in _ADVICE.items():
            if ids := self.outcomes.get(outcome):
                lines.append(
                    f"{outcome.capitalize()} ({len(ids):,}): {some(ids)}. {advice}".strip()
                )
        if errors := self.outcomes.get(FAILED):
            lines.append(f"Failed ({len(errors):,}): {some(errors, 5)}")
        return lines

    def _record(self, correction: Correction) -> None:
        decision = correction.decision
        image_id = decision.image_id
        # The review is as it was opened, so a copy that was just corrected is still undecided.
        if self.review.status(self.review.images[image_id]).is_decided and not self.overwrite:
            self.outcomes[DECIDED].append(image_id)
            return
        signed = replace(decision, reviewer=decision.reviewer or self.reviewer)
        recorded = self.review.log.record(signed, correction.mask, as_of=self.review.opened)
        self._made[image_id] = recorded, _outcome_of(decision)
        if correction.note:
            self.notes[correction.note].append(image_id)


def _outcome_of(decision: Decision) -> str:
    if decision.verdict == NO_LESION:
        return EMPTY
    return FROM_BOX if decision.how == IMPORTED_BOX else decision.verdict
