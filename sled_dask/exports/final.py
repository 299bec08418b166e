"""Which images an export takes, with which mask, and what keeps it from being whole."""

import os
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from sled_dask._util.messages import some
from sled_dask.evaluation.groups import NO_GROUP, groups_of
from sled_dask.io.layout import TABLE
from sled_dask.outputs.columns import COLUMNS
from sled_dask.outputs.table import table_rows
from sled_dask.review.decisions import ACCEPTED, CORRECTED, UNUSABLE
from sled_dask.review.images import CHANGED, OUT_OF_REACH, RunImage
from sled_dask.review.outlines import Outlines
from sled_dask.review.state import STALE, Review, Status, dispute_notes

#: What becomes of an image that is left out, unless it is unusable.
NO_MASK = "failed"
NOT_REVIEWED = "not reviewed"
FAULTY = "faulty"
#: Each fault's heading and cure.
FAULTS = {
    "photo": (
        "Photographs that have changed since the run",
        "Run the job again, which outlines them anew.",
    ),
    "mask": (
        "Files in masks/ that are neither the run's nor a correction",
        "Save yours again in black and white at the photograph's size, or run the job again, "
        "which sets them aside in review/.",
    ),
    "reading": (
        "Images that could not be read",
        "If the photographs have moved, run the job again with their new path and the same --out.",
    ),
}


class Item(NamedTuple):
    """An image of the final set."""

    image: RunImage
    status: Status
    outlines: Outlines

    @property
    def orientation(self) -> int | None:
        """The EXIF tag. Of an image that failed in the run, only its decision knows it."""
        decision = self.status.decision if self.status.is_decided else None
        return self.image.orientation or (decision.orientation if decision else None)


@dataclass
class FinalSet:
    inputs: list[str]  #: the run's
    by: str | None = None
    #: By image id: its value of that column.
    groups: dict[str, str | None] = field(default_factory=dict)
    items: list[Item] = field(default_factory=list)
    #: By column, then by image id.
    metadata: dict[str, dict[str, str | None]] = field(default_factory=lambda: defaultdict(dict))
    #: Of all the run's images, by what became of them.
    counts: Counter[str] = field(default_factory=Counter)
    #: The images that are left out for each of `FAULTS`.
    faults: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    unfinished: str | None = None
    notes: list[str] = field(default_factory=list)  #: what the user should know of a sound export

    def drop(self, item: Item, cause: str) -> None:
        """For an image that turns out to be unreadable."""
        self.counts[item.status.state] -= 1
        self.counts[FAULTY] += 1
        self.faults["reading"].append(cause)

    def problems(self) -> list[str]:
        """Why the export is not whole and current, each with its cure."""
        lines = [self.unfinished] if self.unfinished else []
        for kind, images in self.faults.items():
            heading, cure = FAULTS[kind]
            lines.append(f"{heading} ({len(images):,}): {some(images, 5)}. {cure}")
        return lines


def final_set(
    review: Review, reviewed_only: bool, lists_all: bool, by: str | None = None
) -> FinalSet:
    """With `lists_all`, even the images that have no final mask are taken.

    Raises `DecisionError` rather than go on without a decision.
    """
    statuses = review.sound_statuses("nothing was exported.")
    inputs = list(map(os.path.normpath, review.run.get("inputs", ())))
    final = FinalSet(inputs, by, unfinished=review.unfinished())
    for image_id, status in statuses.items():
        item = Item(review.images[image_id], status, review.outlines)
        outcome = _outcome(review, item, reviewed_only, final.faults)
        is_taken = outcome not in (UNUSABLE, NO_MASK, FAULTY, NOT_REVIEWED)
        if is_taken or (lists_all and not reviewed_only):
            final.items.append(item)
            outcome = status.state
        final.counts[outcome] += 1
    _add_metadata(review, final)
    if by:
        final.groups = _groups(review, final.items, by)
    final.notes = _notes(review, statuses, final.items)
    return final


def _outcome(review: Review, item: Item, reviewed_only: bool, faults: dict[str, list[str]]) -> str:
    """Its state, or why it is left out. A fault is added to `faults`."""
    image, status, _ = item
    verdict = status.decision and status.decision.verdict
    is_wanted = not reviewed_only or verdict in (ACCEPTED, CORRECTED)
    if is_wanted and image.shape and image.check_photo() == CHANGED:
        faults["photo"].append(image.source)
        return FAULTY
    if reviewed_only and status.state not in (ACCEPTED, CORRECTED, UNUSABLE):
        return NOT_REVIEWED
    change = review.changed_masks.get(image.image_id)
    if change and (change.is_foreign or not status.is_decided):
        faults["mask"].append(f"that of {image.image_id} {change.what}")
        if not status.is_decided:
            return FAULTY
    return status.state if status.is_decided or image.shape else NO_MASK


def _add_metadata(review: Review, final: FinalSet) -> None:
    for row in table_rows(review.out) if (review.out / TABLE).exists() else ():
        for name in row:
            if name not in COLUMNS:
                final.metadata[name][row["image_id"]] = row[name]


def _groups(review: Review, items: list[Item], by: str) -> dict[str, str | None]:
    rows = groups_of(table_rows(review.out), by)
    groups = {row["image_id"]: group for row, group in rows if group != NO_GROUP}
    return {item.image.image_id: groups.get(item.image.image_id) for item in items}


def _notes(review: Review, statuses: dict[str, Status], items: list[Item]) -> list[str]:
    left_out = statuses.keys() - {item.image.image_id for item in items}
    named = {
        "Photographs that are not there, and so may have changed": [
            item.image.source for item in items if item.image.check_photo() == OUT_OF_REACH
        ],
        "Images that failed in the run": [
            image_id
            for image_id in sorted(left_out)
            if not (review.images[image_id].shape or statuses[image_id].is_decided)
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
            [] if review.unfinished() else review.absent()
        ),
    }
    notes = [f"{heading} ({len(ids):,}): {some(ids)}." for heading, ids in named.items() if ids]
    return notes + dispute_notes(review.disputed())
