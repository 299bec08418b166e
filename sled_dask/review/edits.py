"""Hand edits: whatever lies in `masks/` in place of the run's own mask.

A clear edit is a correction, whichever command finds it first. Anything else is set aside before
a run replaces it. A decision on the page first keeps any edit of its image. So an edit that is not
yet kept is the person's latest word, whatever the clocks say.
"""

import functools
import hashlib
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask._util.files import write_atomically, writing_to
from sled_dask._util.messages import printable
from sled_dask.inputs.truth.shades import mask_raster
from sled_dask.io.decoding import read_photo
from sled_dask.io.layout import REVIEW, mask_path
from sled_dask.masks import png
from sled_dask.outputs.folder import stored_run
from sled_dask.outputs.masks import mask_checksum, mask_location
from sled_dask.outputs.records import read_block_records
from sled_dask.review.decisions import (
    CORRECTED,
    Decision,
    DecisionLog,
    iso_time,
    login_name,
    mask_ending,
    name_for,
)
from sled_dask.review.images import CHANGED, RunImage
from sled_dask.review.painted import Painting, read_painting

EDIT = "an edit in masks/"
KEPT = "The mask of {} was edited. The edit is now a correction, and its file is kept as {}."
SET_ASIDE = "The mask of {} {}, so it is no correction. It is set aside as {}."


class Change(NamedTuple):
    """What is in `masks/` in place of the run's own mask."""

    what: str  #: to follow "its file in masks/"
    edit: np.ndarray | None = None  #: if it is sound, and somebody's own
    is_foreign: bool = False  #: a picture that somebody has put there, but no correction


_UNCLEAR = Change("has paint that is neither clearly lesion nor skin", is_foreign=True)


def changed_mask(out: Path, image: RunImage) -> Change | None:
    """None if the file is as the run left it."""
    place = mask_location(out, image.image_id)
    stamp = place.stamp()
    if not stamp:
        return Change("is missing") if image.shape else None
    if stamp == image.mask_stamp:
        return None
    checksum = mask_checksum(out, image.image_id)
    if checksum is not None and checksum == image.mask_checksum:
        return None
    try:
        raster = mask_raster(place)
    except ImageError:
        return Change("cannot be read as a mask")
    if fault := _size_fault(image, raster.shape):
        return fault
    painting = read_painting(raster)
    return _change_in(out, image, painting) if painting else _UNCLEAR


def _size_fault(image: RunImage, size: tuple[int, int]) -> Change | None:
    try:
        shape = image.shape or read_photo(image.photo, (8, 8)).shape
    except ImageError:
        return Change("is for a photograph that cannot be read")
    if size != shape:
        sizes = f"is {_size(size)}, but the photograph is {_size(shape)}"
        return Change(sizes, is_foreign=True)
    return None


def _change_in(out: Path, image: RunImage, painting: Painting) -> Change | None:
    encoded = png.encode_mask(painting.mask)
    if zlib.crc32(encoded) == image.mask_checksum:
        return None if painting.is_plain else _UNCLEAR  # A plain one was only saved again.
    is_by_sled = png.unsealed(mask_path(out, image.image_id).read_bytes()) == encoded
    if image.mask_checksum is None and np.count_nonzero(painting.mask) == image.area:
        # Without its record, the table's area is all that is known of the run's mask.
        doubt = "was saved anew, and without .sled/ nothing tells whether it was edited"
        return None if is_by_sled else Change(doubt, is_foreign=True)
    if not is_by_sled:
        return Change("was edited", painting.mask)
    if image.store_row is None:
        return Change("is of a run that left no record of it")
    if _run_has_moved_on(out, image):
        return Change("is of a later run than the table")
    # A restored backup must not overrule every decision.
    return Change("was written by another run or an export", is_foreign=True)


def _run_has_moved_on(out: Path, image: RunImage) -> bool:
    """Whether a run, killed or still going, may have written a mask that `image` knows not of."""
    if image.check_photo() == CHANGED:
        return True
    size = stored_run(out).get("block_size", 1)
    record = read_block_records(out, size, (image.store_row or 0) // size).get(image.image_id)
    return record is None or record.mask_checksum != image.mask_checksum


class HandEdits:
    """Keeps what people have put into `masks/`. A run asks it before it replaces any file there."""

    def __init__(self, out: Path, upright: bool) -> None:
        self.out = out
        self.upright = upright

    @functools.cached_property
    def log(self) -> DecisionLog:
        return DecisionLog(self.out / REVIEW)

    def keep(self, image: RunImage) -> str | None:
        """Keep its file unless that is the run's own. Returns what to tell the user, if it did."""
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
    """Record it, unless that has been done. Two processes that both do so write the same file."""
    if not any(image.digests):
        image.read_digests()
    log.refresh()
    earlier = log.about(image.image_id, image.digests)
    path = mask_path(out, image.image_id)
    saved = path.stat().st_mtime_ns
    digits = hashlib.sha256(image.image_id.encode() + edit.tobytes()).hexdigest()
    if _is_kept(log, earlier, image, edit, name_for(saved, digits)):
        return
    # Release 0.2.0 named no reviewer and looked for no edit, so there only the time can tell.
    order = max([saved, *(old.order + 1 for old in earlier if old.reviewer is not None)])
    decision = image.decision(
        CORRECTED,
        image.orientation,
        upright,
        how=EDIT,
        replaces=image.mask_stamp,
        reviewer=printable(_owner(path)),
        time=iso_time(saved),
        name=name_for(order, digits),
    )
    log.record(decision, edit)


def _is_kept(
    log: DecisionLog, earlier: list[Decision], image: RunImage, edit: np.ndarray, name: str
) -> bool:
    """Whether the log has this edit: as its latest, or under the `name` that its file's time gives.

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


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[1]}x{shape[0]}"
