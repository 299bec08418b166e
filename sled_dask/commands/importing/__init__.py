"""`sled import`: take another tool's labels, or another copy's decisions, as corrections."""

import shlex
from collections import defaultdict
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from sled_dask._util.display import Display
from sled_dask._util.errors import ImageError
from sled_dask._util.messages import counted, some
from sled_dask.cluster.driver import ImageMap, map_images
from sled_dask.cluster.options import ClusterOptions
from sled_dask.cluster.tasks import input_paths, run_paths
from sled_dask.commands.importing.corrections import (
    IMPORTED_BOX,
    Correction,
    OtherReview,
    Unchanged,
    correction_from,
    review_folder_at,
)
from sled_dask.commands.options import ImportOptions
from sled_dask.decisions.log import NO_LESION, Decision, login_name
from sled_dask.decisions.matching import ImageLabel, match_labels
from sled_dask.decisions.review import Review, locked_review
from sled_dask.labels.reading import is_shapes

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


def import_labels(options: ImportOptions, cluster: ClusterOptions, display: Display) -> int:
    """Run the command, and return its exit status."""
    with locked_review(options.out) as review:
        images = review.final_images("nothing was imported.")
        recorder = Recorder(review, options.reviewer or login_name(), options.overwrite)
        if folder := review_folder_at(options.path):
            other = OtherReview(folder, review)
            display.say("\n".join(other.notes()))
            for image_id, correction in other.corrections():
                recorder.add(image_id, correction)
        else:
            labels, notes = match_labels(
                images, options.path, options.truth_values, with_boxes=True
            )
            display.say("\n".join([_found(labels, len(images)), *notes]))
            paths = run_paths(review.run) | input_paths(label.source for label in labels)
            task = ImageMap(correction_from, labels, paths)
            with map_images(task, cluster, review.run.out, display) as corrections:
                recorder.take(labels, corrections)
        recorder.finish()
    next_step = f"To check them: sled review {shlex.quote(str(options.out))}"
    display.say("\n".join([*recorder.lines(), next_step]))
    return int(FAILED in recorder.outcomes)


def _found(labels: list[ImageLabel], images: int) -> str:
    example = f"such as {labels[0].source} for {labels[0].final.image.source}"
    return f"Found labels for {len(labels):,} of {counted(images, 'image')}, {example}."


class Recorder:
    def __init__(self, review: Review, reviewer: str, overwrite: bool) -> None:
        self.review = review
        self.reviewer = reviewer
        self.overwrite = overwrite
        self.outcomes: dict[str, list[str]] = defaultdict(list)  #: the ids, or else the errors
        self.notes: dict[str, list[str]] = defaultdict(list)
        self._made: dict[str, tuple[Decision, str]] = {}  #: by id, each with its outcome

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
        review.take_in()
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
