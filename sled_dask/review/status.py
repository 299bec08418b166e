"""The review status of each image of a run, as run, review, report and export all see it."""

import functools
import itertools
import time
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.errors import DecisionError, OutputError, SledError
from sled_dask._util.files import write_atomically
from sled_dask._util.messages import some
from sled_dask.io.layout import REVIEW
from sled_dask.labels.provenance import ACCEPTED
from sled_dask.masks.morphology import jaccard
from sled_dask.review.final import STALE, UNDECIDED, UNREADABLE, FinalImage, Status
from sled_dask.review.hand_edits import keep_edit
from sled_dask.review.history import History
from sled_dask.review.log import PROPOSED, Decision, DecisionLog
from sled_dask.review.sample import estimate, sample_of
from sled_dask.store.folder import locked
from sled_dask.store.images import CHANGED, RunImage
from sled_dask.store.mask_changes import MaskChange
from sled_dask.store.run import StoredRun

#: The bytes that a cluster's keys and first logs need in the output folder.
ROOM = 100_000
ACCEPTED_ANOTHER = "another outline was accepted"
_NOTHING_DECIDED = Status(UNDECIDED)


class ReviewProgress(NamedTuple):
    states: Counter[str]
    flagged_left: int
    warnings: list[str]
    sample_left: int
    estimate: str | None
    verdicts: dict[str, str]  #: of the decided images, by id

    @property
    def has_begun(self) -> bool:
        return bool(self.warnings or self.states.keys() - {UNDECIDED})


class Review:
    """A run's images with their decisions. Opening it records any edits in `masks/`.

    If it is `read_only`, those count all the same, and nothing is written. With `until`, the
    decisions after that of this name do not count.
    """

    def __init__(self, run: StoredRun, read_only: bool = False, until: str | None = None) -> None:
        self.opened = time.time_ns()
        self.run = run
        self.images = run.images
        self.sample = sample_of(run.out, self.images)
        self.log = DecisionLog(run.out / REVIEW, read_only, until)
        self._overlap = functools.cache(self._read_overlap)
        #: By id: how its file in `masks/` is not the run's own.
        self.changed_masks: dict[str, MaskChange] = {}
        for image in (*run.former_images, *self.images.values()):
            self.check_mask(image)
        self.history = History(self.log, self.images)
        self._taken_in = 0
        #: The ids that any decision was about on opening.
        self.concerned = self.apply_new_decisions()

    def apply_new_decisions(self) -> set[str]:
        """Add the log's new decisions to the history. Return the ids of the images concerned."""
        concerned: dict[int, set[str]] = {}  # Copies share a set, which may be large.
        for decision in itertools.islice(self.log.by_name.values(), self._taken_in, None):
            ids = self.history.add(decision)
            concerned[id(ids)] = ids
        self._taken_in = len(self.log.by_name)
        return set().union(*concerned.values())

    def check_mask(self, image: RunImage) -> None:
        """Check an image's file in `masks/`, and record an edit in the log."""
        change = self.run.changed_mask(image)
        if change is None:
            self.changed_masks.pop(image.image_id, None)
            return
        self.changed_masks[image.image_id] = change
        if change.edit is not None:
            keep_edit(self.run.out, self.log, image, change.edit, self.run.upright)

    def status(self, image: RunImage) -> Status:
        if not self.log.by_name:
            return _NOTHING_DECIDED
        decision = self.history.current(image) or self.history.proposal(image)
        if decision is None:
            stale = self.history.orphan(image.image_id)
            return Status(STALE, stale) if stale else _NOTHING_DECIDED
        if image.photo_state() == CHANGED:
            return _NOTHING_DECIDED if decision.verdict == PROPOSED else Status(STALE, decision)
        if decision.mask and not self.log.masks.has(decision):
            return Status(UNREADABLE, decision)
        return Status(decision.verdict, decision, self._proposal_behind(decision, image))

    def _proposal_behind(self, decision: Decision, image: RunImage) -> Decision | None:
        """Find the proposal that a decision is, or that a person kept or mended on the page."""
        if decision.verdict == PROPOSED:
            return decision
        is_on_page = not (decision.replaces or (decision.label and decision.verdict != ACCEPTED))
        is_on_page &= "reading" not in decision.how  # That tool shows the method's own outlines.
        proposal = self.history.proposals and self.history.proposal(image)
        return proposal if proposal and is_on_page and proposal.name < decision.name else None

    def checked_status(self, image: RunImage) -> Status:
        """Return an image's `status`, after reading the decision's mask to check it too."""
        status = self.status(image)
        decision = status.in_force
        if decision and decision.mask and not self.log.masks.content(decision):
            return Status(UNREADABLE, decision)
        return status

    def statuses(self) -> dict[str, Status]:
        return {image_id: self.checked_status(image) for image_id, image in self.images.items()}

    def final(self, image: RunImage, status: Status | None = None) -> FinalImage:
        return FinalImage(self.run, image, status or self.status(image), self.log.masks)

    def estimate(self) -> str | None:
        """Estimate the run's quality from the sample; None until all of that is decided."""
        overlaps = []
        outdated = 0
        makers: Counter[str] = Counter()
        sample = [self.images[image_id] for image_id in self.sample]
        unseen = [image for image in sample if not image.was_example]
        if sample and not unseen:
            return (
                "The sample's images were the learned model's examples, so they give no estimate. "
                "For one, review a larger --sample."
            )
        for image in unseen:
            status = self.status(image)
            if not (status.is_decided and status.decision):
                return None
            if status.decision.mask:
                offered = self.history.offered(image, status.decision)
                try:
                    overlaps.append(self._overlap(image.image_id, status, offered))
                except SledError:
                    return None
                makers[(offered and offered.reviewer) or ""] += 1
                was_ours = status.state == ACCEPTED and not offered
                outdated += was_ours and overlaps[-1] < 1
        if not sample:
            return None
        seen = len(sample) - len(unseen)
        but = f"\n  Left out as the model's examples: {seen:,} more." if seen else ""
        return (
            estimate(overlaps, len(unseen) - len(overlaps), len(self.images), outdated, makers)
            + but
        )

    def _read_overlap(
        self, image_id: str, status: Status, proposal: Decision | None = None
    ) -> float:
        """Compute the final mask's Jaccard with a proposal, or else the run's. A failure is 0."""
        image = self.images[image_id]
        mask = self.final(image, status).mask()
        if proposal:
            return jaccard(mask, self.final(image, Status(PROPOSED, proposal)).mask())
        return jaccard(mask, self.run.automatic_mask(image)) if image.shape else 0.0

    def progress(self) -> ReviewProgress:
        statuses = self.statuses()
        left = (image_id for image_id, status in statuses.items() if not status.in_force)
        return ReviewProgress(
            states=Counter(status.state for status in statuses.values()),
            flagged_left=sum(self.images[image_id].flagged for image_id in left),
            warnings=self.unreadable(statuses) + dispute_notes(self.disputed()),
            sample_left=sum(not statuses[image_id].is_decided for image_id in self.sample),
            estimate=self.estimate(),
            verdicts={
                name: self._verdict(name, one) for name, one in statuses.items() if one.is_decided
            },
        )

    def _verdict(self, image_id: str, status: Status) -> str:
        """Name a verdict as it bears on the run's own outline, which may not have been seen."""
        if status.state != ACCEPTED or not status.decision:
            return status.state
        content = self.log.masks.content(status.decision) or b""
        with suppress(SledError):
            is_own = zlib.crc32(content) == self.images[image_id].mask_checksum
            if is_own or self._overlap(image_id, status) == 1:
                return ACCEPTED
        return ACCEPTED_ANOTHER

    def final_images(self, otherwise: str, reads_masks: bool = True) -> list[FinalImage]:
        """List all images, or raise a `DecisionError` that begins with `otherwise`.

        Nothing may be made that would leave out a decision which cannot be read. Without
        `reads_masks`, a damaged mask is noticed only when it is asked for.
        """
        status_of = self.checked_status if reads_masks else self.status
        statuses = {image_id: status_of(image) for image_id, image in self.images.items()}
        if unreadable := self.unreadable(statuses):
            raise DecisionError("\n".join([otherwise, *unreadable]))
        # The images go to workers, who need none of the masks that a dry run records later.
        masks = self.log.masks._replace(unsaved=dict(self.log.masks.unsaved))
        return [
            FinalImage(self.run, image, statuses[name], masks)
            for name, image in self.images.items()
        ]

    def unreadable(self, statuses: dict[str, Status]) -> list[str]:
        """List messages for the user about the decisions that cannot be read."""
        notes = []
        if files := self.log.unreadable.values():
            notes.append(
                f"Decisions that cannot be read ({len(files):,}): {some(files)}. Restore them from "
                "a backup, or move them out of that folder to go on without them."
            )
        gone = [
            f"{self.log.masks.path(status.decision)} of {image_id}"
            for image_id, status in statuses.items()
            if status.decision and status.state == UNREADABLE
        ]
        if gone:
            notes.append(
                f"Decisions whose mask is gone, damaged or changed ({len(gone):,}): {some(gone)}. "
                "Restore those files from a backup, or decide the images again in sled review."
            )
        return notes

    def disputed(self) -> list[str]:
        """List the ids of the images whose decision overrules another that it was unaware of."""
        images = self.images.values() if self.log.by_name else ()
        return sorted(image.image_id for image in images if self.history.overruled(image))

    def original_of(self, image_id: str, status: Status) -> str | None:
        """Find the id of the identical photograph whose decision this image shares, if any."""
        if not (status.is_decided and status.decision):
            return None
        others = self.history.copies_of(image_id)
        decided = status.decision.image_id
        return decided if decided != image_id and decided in others else None

    def absent(self) -> list[str]:
        """List the ids of the photographs that have a decision, but are not in this run."""
        orphans = self.history.orphans.keys() - self.images.keys()
        return sorted(image_id for image_id in orphans if self.history.orphan(image_id))


def dispute_notes(ids: Collection[str]) -> list[str]:
    note = (
        f"Decided differently in two copies or by two people ({len(ids):,}): {some(ids)}. The "
        "later decision counts. To settle them, see the list 'disputed' in sled review."
    )
    return [note] if ids else []


@contextmanager
def locked_review(
    out: Path, may_be_read_only: bool = False, is_dry_run: bool = False
) -> Iterator[Review]:
    """Open a review while no job changes its folder.

    If it `may_be_read_only`, a folder that is full or not ours to write to is read unlocked.
    """
    out = StoredRun.open(out).out  # Any other folder is refused before a lock is left in it.
    with ExitStack() as stack:
        try:
            probe = stack.enter_context(locked(out)).with_name("run-room")
            write_atomically(probe, bytes(ROOM), durable=True)
            probe.unlink()
            review = Review(StoredRun(out), read_only=is_dry_run)
        except OutputError:
            if not may_be_read_only:
                raise
            review = Review(StoredRun(out), read_only=True)
        yield review


def review_lines(review: ReviewProgress | None) -> list[str]:
    if not (review and review.has_begun):
        return []
    states = ", ".join(f"{count:,} {state}" for state, count in sorted(review.states.items()))
    left = f"Of the flagged, {review.flagged_left:,} still to do."
    if review.sample_left:
        left += f" Of the sample, {review.sample_left:,}."
    return [f"Review: {states}. {left}", *filter(None, [review.estimate]), *review.warnings]


def draft_lines(marked: int) -> list[str]:
    line = f"Marked or changed, but not decided: {marked:,}. They wait under 'marked' on the page."
    return [line] if marked else []
