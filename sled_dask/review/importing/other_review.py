"""Take the decisions of another copy of a run."""

from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from sled_dask._util.errors import DecisionError, ImageError, UsageError
from sled_dask._util.messages import some
from sled_dask.io.layout import REVIEW, RUN_RECORD
from sled_dask.review.history import History
from sled_dask.review.importing.reading import NOT_LABELLED, UNCHANGED, Change, NoChange
from sled_dask.review.log import PROPOSED, Decision, DecisionLog
from sled_dask.review.status import Review
from sled_dask.store.images import RunImage


def review_folder_at(path: Path) -> Path | None:
    """Find the review folder that `path` is, contains as an output folder, or is a part of."""
    if path.name == REVIEW and (path.parent / RUN_RECORD).is_file():
        return path  # even if nothing is decided yet
    above = [path.parent] if path.name in ("decisions", "masks") else []
    folders = (path, path / REVIEW, *above)
    return next((one for one in folders if any(one.glob(f"decisions/{'[0-9]' * 20}-*"))), None)


class OtherReview:
    """The decisions of another copy of a run, matched by the content of their photographs."""

    def __init__(self, folder: Path, ours: Review, as_proposals: bool) -> None:
        self.ours = ours
        self.as_proposals = as_proposals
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
            if (decision := history.current(image) or history.proposal(image))
            and decision.digests.same_as(image.digests)
        }
        if self.log.by_name and not self.decisions:
            raise UsageError(f"none of the decisions in {folder} is about a photograph of this run")
        self.absent = sorted(filter(history.orphan, history.orphans))

    def notes(self) -> list[str]:
        notes = [f"Found decisions for {len(self.decisions):,} of the run's images."]
        if self.absent:
            others = f"({len(self.absent):,}): {some(self.absent)}"
            notes.append(
                f"Not imported, since the photograph is gone, damaged or changed {others}."
            )
        return notes

    def changes(self) -> Iterator[tuple[str, Change | NoChange | ImageError]]:
        """Yield each decision as a change that keeps its verdict, reviewer and time."""
        for name, decision in self.decisions.items():
            yield name, self._change(self.ours.images[name], decision)

    def _change(self, image: RunImage, theirs: Decision) -> Change | NoChange | ImageError:
        if self.as_proposals and not theirs.mask:
            return NoChange(NOT_LABELLED)
        theirs = replace(theirs, verdict=PROPOSED) if self.as_proposals else theirs
        current = self.ours.status(image).decision
        if theirs.name in self.ours.log.by_name or (current and current.agrees_with(theirs)):
            return NoChange(UNCHANGED)
        mask = self.log.masks.content(theirs) if theirs.mask else b""
        if mask is None:
            return ImageError(f"{self.log.masks.path(theirs)} is gone, damaged or changed")
        anew = replace(theirs, image_id=image.image_id, name="", time=theirs.when, replaces="")
        return Change(anew, mask)
