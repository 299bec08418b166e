"""The choice of an export's images and masks, and the faults that leave it incomplete."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from sled_dask._util.errors import ImageError
from sled_dask._util.messages import listed, some
from sled_dask.labels.provenance import ACCEPTED, CORRECTED
from sled_dask.review.final import STALE, FinalImage, Status
from sled_dask.review.log import UNUSABLE
from sled_dask.review.status import Review, dispute_notes
from sled_dask.store.images import CHANGED, MOVED, OUT_OF_REACH
from sled_dask.store.run import StoredRun

#: What becomes of an image that is left out, unless it is unusable.
NO_MASK = "failed"
NOT_REVIEWED = "not reviewed"
FAULTY = "faulty"
FLAGGED = "flagged"
PARTED = "parted"
#: Each fault's heading and cure.
FAULTS = {
    "photo": (
        "Photographs that have changed since the run",
        "Run the job again, which outlines them anew.",
    ),
    "mask": (
        "Files in masks/ that are neither the run's nor a correction",
        "Run the job again, which restores them and sets changed ones aside in review/. To keep "
        "an edit, first save it again in black and white at the photograph's size.",
    ),
    "reading": ("Images that could not be read", f"{MOVED}."),
}


@dataclass
class FinalSet:
    """The images that an export takes, with counts, faults and notes about the others."""

    run: StoredRun
    sample: set[str]  #: the ids of the review's random sample
    items: list[FinalImage] = field(default_factory=list)
    #: Of all the run's images, by what became of them.
    counts: Counter[str] = field(default_factory=Counter)
    #: The images that are left out for each of `FAULTS`.
    faults: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    notes: list[str] = field(default_factory=list)  #: what the user should know of a sound export
    unread: set[str] = field(default_factory=set)  #: the ids of the items that failed on a worker
    written: int = 0  #: the images for which there was anything to write

    def readable(self, pieces: Iterable[Any]) -> Iterator[tuple[FinalImage, Any]]:
        """Yield each item with its worker's result. One that could not be read becomes a fault."""
        for item, piece in zip(self.items, pieces, strict=True):
            if isinstance(piece, ImageError):
                self.counts[item.status.state] -= 1
                self.counts[FAULTY] += 1
                self.unread.add(item.image_id)
                self.faults["reading"].append(str(piece))
            else:
                self.written += piece is not None
                yield item, piece

    def leave_out(self, test: Callable[[FinalImage], bool], outcome: str) -> None:
        for item in filter(test, self.items):
            self.counts[item.status.state] -= 1
            self.counts[outcome] += 1
        self.items = [item for item in self.items if not test(item)]

    def problems(self) -> list[str]:
        """List why the export is incomplete or out of date, each reason with its cure."""
        lines = list(filter(None, [self.run.why_unfinished()]))
        for kind, images in self.faults.items():
            heading, cure = FAULTS[kind]
            causes = [image.removesuffix(f". {MOVED}") for image in images]
            lines.append(f"{heading} ({len(images):,}): {some(causes, 5)}. {cure}")
        return lines


def final_set(review: Review, reviewed_only: bool, lists_all: bool) -> FinalSet:
    """Choose the images to export. With `lists_all`, take even those without a final mask.

    Raises `DecisionError` rather than go on without a decision.
    """
    images = review.final_images("nothing was exported.")
    final = chosen(review, images, reviewed_only, lists_all)
    final.notes = _notes(review, {item.image_id: item.status for item in images}, final.items)
    return final


def chosen(
    review: Review, images: list[FinalImage], reviewed_only: bool = False, lists_all: bool = False
) -> FinalSet:
    """Sort `images` into those to take and those to leave out."""
    final = FinalSet(review.run, set(review.sample))
    for item in images:
        outcome = _outcome(review, item, reviewed_only, final.faults)
        is_taken = outcome not in (UNUSABLE, NO_MASK, FAULTY, NOT_REVIEWED)
        if is_taken or (lists_all and not reviewed_only):
            final.items.append(item)
            outcome = item.status.state
        final.counts[outcome] += 1
    return final


def _outcome(
    review: Review, item: FinalImage, reviewed_only: bool, faults: dict[str, list[str]]
) -> str:
    """Return an image's review state, or why it is left out. Add any fault to `faults`."""
    image, status = item.image, item.status
    verdict = status.decision and status.decision.verdict
    is_wanted = not reviewed_only or verdict in (ACCEPTED, CORRECTED)
    # A decision would be stale if its photograph had changed.
    if is_wanted and image.shape and not status.in_force and image.photo_state() == CHANGED:
        faults["photo"].append(image.source)
        return FAULTY
    if reviewed_only and status.state not in (ACCEPTED, CORRECTED, UNUSABLE):
        return NOT_REVIEWED
    change = review.changed_masks.get(image.image_id)
    if change and (change.is_foreign or not status.in_force):
        faults["mask"].append(f"that of {image.image_id} {change.what}")
        if not status.in_force:
            return FAULTY
    return status.state if status.in_force or image.shape else NO_MASK


def _notes(review: Review, statuses: dict[str, Status], items: list[FinalImage]) -> list[str]:
    left_out = statuses.keys() - {item.image_id for item in items}
    named = {
        "Photographs that are gone or out of reach, and so may have changed": [
            item.image.source for item in items if item.image.photo_state() == OUT_OF_REACH
        ],
        "Images that failed in the run": [
            image_id
            for image_id in sorted(left_out)
            if not (review.images[image_id].shape or statuses[image_id].in_force)
        ],
        "Images to decide again, since their photograph has changed": [
            image_id for image_id, status in statuses.items() if status.state == STALE
        ],
        "Identical copies, which share a decision until they get their own": [
            f"{image_id} ({status.state}, as {original})"
            for image_id, status in statuses.items()
            if (original := review.original_of(image_id, status))
        ],
        "Decisions that wait for a photograph which is not in this run": (
            [] if review.run.why_unfinished() else review.absent()
        ),
    }
    return listed(named) + dispute_notes(review.disputed())
