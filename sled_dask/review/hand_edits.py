"""Hand edits: whatever lies in `masks/` in place of the run's own mask.

A clear edit is a correction, whichever command finds it first. Anything else is set aside before
a run replaces it. A decision on the page first keeps any edit of its image. So an edit that is not
yet kept is the person's latest decision, whatever the clocks say.
"""

import functools
import hashlib
from pathlib import Path

import numpy as np

from sled_dask._util.files import write_atomically, writing_to
from sled_dask._util.messages import printable
from sled_dask.io.layout import REVIEW, mask_path
from sled_dask.labels.provenance import CORRECTED
from sled_dask.review.log import (
    Decision,
    DecisionLog,
    decision_about,
    decision_name,
    iso_time,
    login_name,
    mask_ending,
)
from sled_dask.store import migrate
from sled_dask.store.images import RunImage
from sled_dask.store.mask_changes import changed_mask

EDIT = "an edit in masks/"
KEPT = "The mask of {} was edited. The edit is now a correction, and its file is kept as {}."
SET_ASIDE = "The mask of {} {}, so it is no correction. It is set aside as {}."


class HandEdits:
    """The guard of people's files in `masks/`. A run calls it before replacing any file there."""

    def __init__(self, out: Path, upright: bool) -> None:
        self.out = out
        self.upright = upright

    @functools.cached_property
    def log(self) -> DecisionLog:
        return DecisionLog(self.out / REVIEW)

    def keep(self, image: RunImage) -> str | None:
        """Save an image's mask file unless it is the run's own. If so saved, return a message."""
        change = changed_mask(self.out, image)
        if change is None or not (content := self._content(image)):
            return None
        if change.edit is None:
            copy = self._copy(image, content, "set-aside")
            return SET_ASIDE.format(image.image_id, change.what, copy)
        keep_edit(self.out, self.log, image, change.edit, self.upright)
        return KEPT.format(image.image_id, self._copy(image, content, "originals"))

    def _content(self, image: RunImage) -> bytes:
        path = mask_path(self.out, image.image_id)
        with writing_to(path):  # What cannot be read cannot be kept, so it must stay.
            return path.read_bytes() if path.exists() else b""

    def _copy(self, image: RunImage, content: bytes, folder: str) -> Path:
        path = self.out / REVIEW / folder / (image.image_id + mask_ending(content))
        write_atomically(path, content, durable=True)
        return path


def keep_edit(
    out: Path, log: DecisionLog, image: RunImage, edit: np.ndarray, upright: bool
) -> None:
    """Record an edit as a correction, once. Two processes that both do so write the same file."""
    image.complete_digests()
    log.refresh()
    earlier = log.about(image.image_id, image.digests)
    path = mask_path(out, image.image_id)
    saved = path.stat().st_mtime_ns
    digits = hashlib.sha256(image.image_id.encode() + edit.tobytes()).hexdigest()
    if _is_kept(log, earlier, image, edit, decision_name(saved, digits)):
        return
    order = max([saved, *(old.order + 1 for old in earlier if migrate.has_kept_edits(old))])
    decision = decision_about(
        image,
        CORRECTED,
        image.orientation,
        upright,
        how=EDIT,
        replaces=image.mask_stamp,
        reviewer=printable(_owner(path)),
        time=iso_time(saved),
        name=decision_name(order, digits),
    )
    log.record(decision, edit)


def _is_kept(
    log: DecisionLog, earlier: list[Decision], image: RunImage, edit: np.ndarray, name: str
) -> bool:
    """Tell whether the log has this edit: as its latest, or under the `name` from its file's time.

    Once a run has restored its own mask, the same drawing counts as a new edit.
    """
    edits = [old for old in earlier if old.how == EDIT and old.image_id == image.image_id]
    if not edits:
        return False
    kept = next((old for old in edits if old.name == name), edits[-1])
    if image.mask_stamp and kept.replaces != image.mask_stamp:
        return False
    if any(image.digests) and not any(edits[-1].digests):
        return False  # It was kept while its photograph was out of reach.
    mask = log.masks.read(kept)
    return mask is not None and np.array_equal(mask, edit)


def _owner(path: Path) -> str:
    try:
        return path.owner()
    except (KeyError, NotImplementedError):
        return login_name()
