"""`sled import`: record another tool's labels, or another copy's decisions, in a run."""

import functools
from collections import Counter, defaultdict
from collections.abc import Iterable

from msgspec.structs import replace

from sled_dask._util.display import Display
from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import counted, listed, printable, some
from sled_dask.cluster.choice import Cluster
from sled_dask.cluster.driver import ImageMap, map_images
from sled_dask.io.layout import MASK_ENDING
from sled_dask.io.location import Location, input_paths
from sled_dask.labels.reading import returned
from sled_dask.review.final import UNDECIDED, FinalImage
from sled_dask.review.importing.other_review import OtherReview, review_folder_at
from sled_dask.review.importing.reading import (
    IMPORTED_BOX,
    NOT_LABELLED,
    PROPOSALS,
    UNCHANGED,
    Change,
    Incoming,
    NoChange,
    Policy,
    change_from,
)
from sled_dask.review.log import NO_LESION, PROPOSED, Decision, login_name
from sled_dask.review.matching import ImageLabel, match_labels
from sled_dask.review.status import Review
from sled_dask.scoring.summary import MOST_READINGS

#: If more of the labels are empty, the set is probably not finished.
MOST_EMPTY = 1 / 5
FROM_BOX = "outlined from a box"
EMPTY = "without a lesion"
DECIDED = "decided otherwise"
FAILED = "failed"
_ADVICE = {
    DECIDED: "They are left alone; --overwrite takes imported corrections, but no proposals.",
    PROPOSED: "They wait for review. If a person has checked them, give --as corrections.",
}
_EMPTIES = (
    "taken as unlabelled, since they are empty (if they have no lesion, give --empty no-lesion)"
)
_UNCHANGED = "If a person has checked the unchanged ones, --accept-unchanged records that."
Result = Change | NoChange | ImageError


def record_labels(
    review: Review, options: Policy, cluster: Cluster, display: Display
) -> "Recorder":
    """Record the labels or decisions at `options.path` in a run, and return their outcomes."""
    images = review.final_images("nothing was imported.")
    recorder = Recorder(review, options)
    if folder := review_folder_at(options.path):
        other = OtherReview(folder, review, options.as_ == PROPOSALS)
        display.warn(*other.notes())
        for image_id, change in other.changes():
            recorder.add(image_id, change)
    else:
        _import_files(images, recorder, cluster, display)
    recorder.finish()
    return recorder


def _import_files(
    images: list[FinalImage], recorder: "Recorder", cluster: Cluster, display: Display
) -> None:
    options, review = recorder.options, recorder.review
    labels, surveyed = match_labels(images, options.path, options.labels, with_boxes=True)
    if not (options.as_ or options.reviewer):
        _check_maker_is_known({label.source for label in labels} - surveyed.of_programs)
    has_confidences = bool(surveyed.of_programs)
    example = f"such as {labels[0].source} for {labels[0].final.image.source}"
    display.say(f"Found labels for {len(labels):,} of {counted(len(images), 'image')}, {example}.")
    display.warn(*surveyed.notes)
    recorder.are_proposals |= has_confidences
    items = [Incoming(label, review.history.with_masks(label.final.image)) for label in labels]
    read = functools.partial(change_from, options=options, set_has_confidences=has_confidences)
    paths = review.run.shared_paths() | input_paths(label.source for label in labels)
    task = ImageMap(read, items, paths, [label.final.image.shape for label in labels])
    with map_images(task, cluster, review.run.out, display) as results:
        recorder.take(labels, results, has_boxes=bool(surveyed.reader.box_sets))


def _check_maker_is_known(labels: set[Location]) -> None:
    """Ask who made the labels, unless they are files of our own export.

    Many editors drop our mark from a mask, so there it is enough that half of its folder has it.
    """
    unmarked = sorted(label for label in labels if not returned(label).origin)
    sizes, lacking = (Counter(label.folder for label in side) for side in (labels, unmarked))
    for label in unmarked:
        if not label.name.endswith(MASK_ENDING) or 2 * lacking[label.folder] > sizes[label.folder]:
            raise UsageError(
                f"who made {label}? Give --as corrections for a person's outlines, or --as "
                "proposals for a program's"
            )


class Recorder:
    """A writer of imported changes to the decision log, which tallies their outcomes."""

    def __init__(self, review: Review, options: Policy) -> None:
        self.review = review
        self.options = options
        self.outcomes: dict[str, list[str]] = defaultdict(list)  #: the ids, or else the errors
        self.notes: dict[str, list[str]] = defaultdict(list)
        self.are_proposals = options.as_ == PROPOSALS
        self._made: dict[str, Decision] = {}

    def take(self, labels: list[ImageLabel], results: Iterable[Result], has_boxes: bool) -> None:
        """Add each label's result. The empty ones wait until it is known how many they are."""
        empties: dict[str, Change] = {}
        for label, result in zip(labels, results, strict=True):
            if isinstance(result, Change) and result.is_empty and not self.options.labels.empty:
                empties[label.image_id] = result
            else:
                self.add(label.image_id, result)
        # A detector misses lesions, and a tool lists the images that nobody has come to yet.
        is_unfinished = has_boxes or len(empties) > MOST_EMPTY * len(labels)
        for image_id, change in empties.items():
            self.add(image_id, NoChange(NOT_LABELLED, _EMPTIES) if is_unfinished else change)

    def add(self, image_id: str, result: Result) -> None:
        if isinstance(result, ImageError):
            self.outcomes[FAILED].append(str(result))
            return
        if isinstance(result, NoChange):
            self.outcomes[result.outcome].append(image_id)
        elif self._may_record(image_id, result.decision):
            signed = replace(result.decision, reviewer=self._author(result.decision))
            self._made[image_id] = self.review.log.record(signed, result.mask, self.review.opened)
        else:
            self.outcomes[DECIDED].append(image_id)
        for note in filter(None, result.note.split("; ")):
            self.notes[note].append(image_id)

    def finish(self) -> None:
        """Withdraw what was imported for the images that a person has decided meanwhile.

        Their decisions count even if this is never reached, since ours are dated back.
        """
        review = self.review
        review.log.refresh()
        review.apply_new_decisions()
        for image_id, decision in self._made.items():
            is_overruled = review.history.overruled(review.images[image_id]) == decision
            if is_overruled:
                review.log.withdraw(decision, self.options.reviewer or login_name())
            self.outcomes[DECIDED if is_overruled else _outcome_of(decision)].append(image_id)

    def lines(self) -> list[str]:
        counts = (f"{len(ids):,} {outcome}" for outcome, ids in sorted(self.outcomes.items()))
        heading = "Would be imported" if self.review.log.read_only else "Imported"
        lines = [f"{heading}: {', '.join(counts) or 'nothing'}."]
        notes = listed({f"Labels {how}": ids for how, ids in self.notes.items()})
        lines += notes[:MOST_READINGS]
        if len(notes) > MOST_READINGS:
            lines.append(f"There are {len(notes) - MOST_READINGS:,} more such remarks.")
        for outcome, ids in sorted(self.outcomes.items()):
            if outcome not in (UNCHANGED, NOT_LABELLED, FAILED):
                advice = _ADVICE.get(outcome, "")
                lines.append(
                    f"{outcome.capitalize()} ({len(ids):,}): {some(ids)}. {advice}".strip()
                )
        if errors := self.outcomes.get(FAILED):
            lines.append(f"Failed ({len(errors):,}): {some(errors, 5)}")
        return lines + [_UNCHANGED] * self._has_unchecked()

    def _has_unchecked(self) -> bool:
        images = (self.review.images[name] for name in self.outcomes.get(UNCHANGED, ()))
        may_help = not (self.are_proposals or self.options.accept_unchanged)
        return may_help and any(self.review.status(one).state == UNDECIDED for one in images)

    def _may_record(self, image_id: str, decision: Decision) -> bool:
        # The review is as it was opened, so a copy that was just corrected is still undecided.
        if not self.review.status(self.review.images[image_id]).is_decided:
            return True
        return self.options.overwrite and decision.verdict != PROPOSED

    def _author(self, decision: Decision) -> str:
        """Name whose a decision is. A proposal is a file's, and not the importing person's."""
        usual = self.options.path.resolve().name if decision.verdict == PROPOSED else login_name()
        return decision.reviewer or printable(self.options.reviewer or usual)


def _outcome_of(decision: Decision) -> str:
    if decision.verdict == NO_LESION:
        return EMPTY
    is_from_box = decision.how == IMPORTED_BOX and decision.verdict != PROPOSED
    return FROM_BOX if is_from_box else decision.verdict
