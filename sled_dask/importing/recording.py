"""Recording imported corrections as decisions, and saying what became of each label."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from sled_dask._util.errors import ImageError
from sled_dask._util.messages import some
from sled_dask.importing.matching import Label
from sled_dask.importing.reading import IMPORTED_BOX, Correction, Unchanged
from sled_dask.inputs.truth.shapes import is_shapes
from sled_dask.review.decisions import NO_LESION, Decision
from sled_dask.review.state import Review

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


class Recorder:
    def __init__(self, review: Review, reviewer: str, overwrite: bool) -> None:
        self.review = review
        self.reviewer = reviewer
        self.overwrite = overwrite
        self.outcomes: dict[str, list[str]] = defaultdict(list)  #: the ids, or else the errors
        self.readings: dict[str, list[str]] = defaultdict(list)
        self._made: dict[str, tuple[Decision, str]] = {}  #: by id, each with its outcome

    def take(
        self, labels: Sequence[Label], made: Iterable[Correction | Unchanged | ImageError]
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
            self.add(label.image.image_id, correction)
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
        lines += [
            f"Labels {how} ({len(ids):,}): {some(ids)}." for how, ids in self.readings.items()
        ]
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
        if correction.reading:
            self.readings[correction.reading].append(image_id)


def _outcome_of(decision: Decision) -> str:
    if decision.verdict == NO_LESION:
        return EMPTY
    return FROM_BOX if decision.how == IMPORTED_BOX else decision.verdict
