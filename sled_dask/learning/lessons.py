"""Choosing what to learn from: a bounded sample of the run's own masks, and the examples."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import UsageError
from sled_dask.exports.final import Item
from sled_dask.importing.matching import Label, match
from sled_dask.review.decisions import ACCEPTED, CORRECTED
from sled_dask.review.images import RunImage
from sled_dask.review.state import Review

FEWEST_EXAMPLES = 10
MOST_EXAMPLES = 300
MOST_OWN = 1200


class Lesson(NamedTuple):
    """An image with the outline to learn: its label's, or else its final one."""

    item: Item
    is_example: bool
    label: Label | None = None

    @property
    def image(self) -> RunImage:
        return self.item.image


def choose_lessons(
    review: Review, examples: Path | None, values: Sequence[int]
) -> tuple[list[Lesson], list[str]]:
    """The examples come first. Also returns notes for the user."""
    statuses = review.sound_statuses("nothing was learnt.")
    items = [
        Item(review.images[name], status, review.outlines) for name, status in statuses.items()
    ]
    notes: list[str] = []
    if examples:
        labels, notes = match(review, statuses, examples, values, with_boxes=False)
        given = [Lesson(label.item, True, label) for label in labels]
    else:
        given = [Lesson(item, True) for item in items if item.status.state in (ACCEPTED, CORRECTED)]
    given = sample_evenly(_distinct(given), MOST_EXAMPLES)
    check_enough(len(given))
    # An earlier model's masks of its examples would pass those on unmarked.
    seen = {image.digests for image in review.images.values() if image.was_example}
    seen |= {lesson.image.digests for lesson in given}
    # The flagged ones too: a head that has seen no such image makes their outlines worse.
    automatic = (item for item in items if item.image.area and not item.status.is_decided)
    own = [Lesson(item, False) for item in automatic if item.image.digests not in seen]
    return given + sample_evenly(own, MOST_OWN), notes


def check_enough(examples: int) -> None:
    if examples < FEWEST_EXAMPLES:
        raise UsageError(
            f"learning needs at least {FEWEST_EXAMPLES} examples, and there are {examples}. They "
            "are the outlines that you accept or correct, as in sled review with --sample 50; or "
            "else the masks under --examples"
        )


def _distinct(lessons: Iterable[Lesson]) -> list[Lesson]:
    """A copy in another fold would flatter the check."""
    by_content = {}
    for lesson in lessons:
        if not all(lesson.image.digests):
            lesson.image.read_digests()
        by_content[lesson.image.digests.sha or lesson.image.image_id] = lesson
    return list(by_content.values())
