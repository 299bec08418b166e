"""An image's final mask: that of its decision, or else the run's own."""

from typing import NamedTuple

import numpy as np

from sled_dask._util.errors import DecisionError, SledError
from sled_dask.io.orientation import as_displayed, as_stored, turns
from sled_dask.labels.provenance import ACCEPTED, CORRECTED
from sled_dask.masks.morphology import jaccard
from sled_dask.review.log import PROPOSED, UNUSABLE, VERDICTS, DecidedMasks, Decision
from sled_dask.store.images import RunImage
from sled_dask.store.run import StoredRun

UNDECIDED = "undecided"
STALE = "stale"
UNREADABLE = "unreadable"
AUTOMATIC = "automatic"
LEARNED = "learned"


class Status(NamedTuple):
    state: str  #: one of `VERDICTS`, `PROPOSED`, `UNDECIDED`, `STALE` or `UNREADABLE`
    decision: Decision | None = None  #: the latest, even if it is stale or its mask is gone
    proposal: Decision | None = None  #: that the outline is, or was made from

    @property
    def is_decided(self) -> bool:
        return self.state in VERDICTS

    @property
    def in_force(self) -> Decision | None:
        """The decision or proposal, if it still holds."""
        return self.decision if self.is_decided or self.state == PROPOSED else None


class FinalImage(NamedTuple):
    """An image of a run with its status. It is small enough to send to a worker."""

    run: StoredRun
    image: RunImage
    status: Status
    masks: DecidedMasks

    @property
    def image_id(self) -> str:
        return self.image.image_id

    @property
    def orientation(self) -> int | None:
        """The EXIF orientation. If the image failed in the run, only its decision has it."""
        decision = self.status.in_force
        return self.image.orientation or (decision.orientation if decision else None)

    @property
    def has_mask(self) -> bool:
        return self.status.state != UNUSABLE and bool(self.status.in_force or self.image.shape)

    @property
    def origin(self) -> str | None:
        """Who made the final mask. A verdict of "no lesion" is a person's correction."""
        if not self.has_mask:
            return None
        if self.status.is_decided:
            return ACCEPTED if self.status.state == ACCEPTED else CORRECTED
        if self.status.state == PROPOSED:
            return PROPOSED
        return LEARNED if self.run.record.is_learned else AUTOMATIC

    @property
    def maker(self) -> str:
        """The program whose proposal the final mask is, or was made from; else ""."""
        return (self.status.proposal and self.status.proposal.reviewer) or ""

    @property
    def needs_review(self) -> bool:
        """Whether its final mask is the run's own, and is flagged."""
        return self.image.flagged and self.origin in (AUTOMATIC, LEARNED)

    def mask(self) -> np.ndarray:
        """Read the final mask, as the run turns its photograph.

        Raises `DecisionError` if a decision's file is damaged.
        """
        decision = self.status.in_force
        if not (decision and decision.mask):
            return self.run.automatic_mask(self.image)
        mask = self.masks.read(decision)
        if mask is None:
            raise self._damage(f"{self.masks.path(decision)} is gone, damaged or changed")
        mask = self.as_in_run(mask, decision.turned, decision.orientation)
        if self.image.shape and mask.shape != self.image.shape:
            raise self._damage(f"{self.masks.path(decision)}: its size is not its photograph's")
        return mask

    def as_in_run(self, mask: np.ndarray, is_turned: bool, tag: int | None = None) -> np.ndarray:
        """Turn a stored mask as the run turns its photograph."""
        tag = tag or self.image.orientation
        if is_turned == self.run.upright or not turns(tag):
            return mask
        return as_displayed(mask, tag) if self.run.upright else as_stored(mask, tag)

    def displayed_mask(self) -> np.ndarray:
        """Read the final mask as OpenCV and CVAT see its photograph, with the EXIF tag applied."""
        return self.mask() if self.run.upright else as_displayed(self.mask(), self.orientation)

    def overlap(self) -> float | None:
        """Compute the Jaccard of the final and the automatic mask; None if either is lacking."""
        if not self.has_mask:
            return None
        if not self.status.in_force:
            return 1.0
        final = self.mask()
        try:
            return jaccard(final, self.run.automatic_mask(self.image))
        except SledError:
            return None

    def _damage(self, cause: str) -> DecisionError:
        return DecisionError(
            f"the decision about {self.image_id} cannot be read: {cause}. Restore that file from a "
            "backup, or decide the image again in sled review."
        )
